"""What a point-process fit stores beside the names in `wombling_pymc.layout`."""

from wombling_pymc.models._point_process.stored import *  # noqa: F403
