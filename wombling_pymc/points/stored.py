"""What a point-process fit stores beside the names in `wombling_pymc.layout`."""

import json
from dataclasses import asdict, dataclass
from typing import Self

from pyproj import CRS

from wombling_pymc.geography.projection import Plane
from wombling_pymc.points._inputs.case_covariates import Categorical, Continuous
from wombling_pymc.points._inputs.terms import IntensityTerms

# Dimensions.
POINT = "integration_point"
AXIS = "axis"  # planar x and y
COLUMN = "spatial_column"  # a one, then the spatial covariates
KNOT = "knot"
MODE = "knot_mode"
NODE = "decay_node"  # the decays between which the surface is interpolated; one if it is fixed
DESCRIPTION = "description"  # its only label is a `Description` as JSON

# Group ``posterior``.
SCORES = "scores"  # (knot_mode[, outcome]): the process in a basis where its modes are independent
KNOT_VALUES = "knot_values"  # (knot[, outcome]): w*
NODE_WEIGHTS = "node_weights"  # (decay_node), only where the decay is estimated
RANGE = "effective_range"  # (), only where the decay is estimated

# Group ``constant_data``.
DESCRIBED = "described"  # (description): 1, there to carry the label
POPULATION = "population"  # (area)
SIZE = "area_size"  # (area), in square units of the plane
CENTRE_XY = "centroid_xy"  # (area, axis)
CENTRE_DESIGN = "centroid_design"  # (area, spatial_column)
POINT_XY = "point_xy"  # (integration_point, axis)
POINT_AREA = "point_area"  # (integration_point): a position along AREA
POINT_DESIGN = "point_design"  # (integration_point, spatial_column)
KNOT_XY = "knot_xy"  # (knot, axis)
DECAY = "decay"  # (decay_node): phi, per unit of the plane
KNOT_MAP = "knot_map"  # (decay_node, knot, knot_mode): from scores to R^-1 w*


@dataclass(frozen=True)
class Description:
    """The part of a model that is not numbers. PyMC carries text into a fit only as a label."""

    plane: Plane
    terms: IntensityTerms
    population: str
    mark: str | None
    sources: dict[str, str | None]  # each spatial covariate's column; None for a function
    fingerprint: str
    kernel: str | None = None

    def to_json(self) -> str:
        """Write it as one line of text."""
        plane = [crs and crs.to_wkt() for crs in (self.plane.map_crs, self.plane.crs)]
        terms = asdict(self.terms)
        terms["traits"] = terms.pop("of_cases")  # the key that format 1 has
        return json.dumps({**vars(self), "plane": plane, "terms": terms})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote."""
        fields = json.loads(text)
        terms = fields["terms"]
        of_cases = [(Categorical if "levels" in t else Continuous)(**t) for t in terms["traits"]]
        fields["terms"] = IntensityTerms(terms["spatial"], of_cases, terms["interactions"])
        fields["plane"] = Plane(*(wkt and CRS(wkt) for wkt in fields["plane"]))
        return cls(**fields)
