"""Read a fit of the Gaussian process: its sites, its scales, and what the surface must explain."""

import json
from functools import cached_property

import numpy as np
from pyproj import CRS

from wombling_pymc import layout
from wombling_pymc._covariance.correlations import KERNELS
from wombling_pymc._covariance.site_covariance import SiteCovariance
from wombling_pymc._families import family_named
from wombling_pymc._fit import draws
from wombling_pymc._fit.names import family_name
from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.geography.projection import Plane

# The names in a fit: two dimensions, a parameter, and three constants.
AXIS = "axis"
DESCRIPTION = "site_description"  # its only label is what `describe` gives
RANGE = "effective_range"
DESCRIBED = "sites_described"  # (site_description): 1, there to carry the label
XY = "site_xy"  # (point, axis), in the plane


def describe(plane: Plane, kernel: str, is_exact: bool, outcome: str) -> str:
    """The part of a model that is not numbers. PyMC carries text into a fit only as a label."""
    crs = [crs and crs.to_wkt() for crs in (plane.map_crs, plane.crs)]
    return json.dumps({"plane": crs, "kernel": kernel, "exact": is_exact, "outcome": outcome})


class SiteFit:
    """The arrays of a fit, with chains and draws as one leading axis."""

    def __init__(self, fit: Fit) -> None:
        draws.require_whole(fit)
        self.fit = fit
        self.posterior = draws.posterior_of(fit)
        self.constants = draws.constants_of(fit)
        about = json.loads(str(self.constants[DESCRIPTION].item()))
        self.plane = Plane(*(wkt and CRS(wkt) for wkt in about["plane"]))
        self.kernel_name: str = about["kernel"]
        self.outcome: str = about["outcome"]
        self.xy: Floats = self.constants[XY].to_numpy()
        self.covariance = SiteCovariance(self.xy, KERNELS[self.kernel_name], about["exact"])
        self.family = family_named(str(family_name(self.constants)))
        self.n_draws = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def samples(self, name: str) -> Floats:
        """Of a variable. One that ``pm.do`` has fixed is among the constants."""
        if name not in self.posterior:
            value = self.constants[name].to_numpy()
            return np.broadcast_to(value, (self.n_draws, *value.shape))
        values = self.posterior[name].transpose("chain", "draw", ...).to_numpy()
        return values.reshape(self.n_draws, *values.shape[2:]).astype(np.float64, copy=False)

    @cached_property
    def scales(self) -> Floats:
        """A row of `Scales` for each draw."""
        return np.column_stack([self.samples(name) for name in ("sd", "decay", "noise_sd")])

    @property
    def observed(self) -> Floats:
        """The outcome at each site."""
        return compat.group(self.fit, "observed_data")[layout.OBSERVED].to_numpy().astype(float)

    def residuals(self, rows: Ints | slice) -> Floats:
        """The surface plus the noise, as (draw, site), in some of the draws."""
        if self.family.is_count:
            return self.samples(layout.FIELD)[rows]
        found = self.observed - self.samples(layout.INTERCEPT)[rows, None]
        if layout.SITE_DESIGN in self.constants:
            design = self.constants[layout.SITE_DESIGN].to_numpy()
            found -= self.samples(layout.COEFFICIENTS)[rows] @ design.T
        return found
