"""The settings that suit each factory's model. They follow from what the model stores, so that
copies of it have them too."""

from typing import Any

import pymc as pm

from wombling_pymc import layout


def suggested(model: pm.Model) -> dict[str, Any]:
    """The settings that differ from the defaults; none for a model of the user's own."""
    if layout.VERSION not in model.named_vars:
        return {}
    family = layout.FAMILIES[int(model[layout.FAMILY].data)]
    if family == "point_process":
        # Among thousands of entries, the worst R-hat of fewer draws often passes 1.01 by chance.
        return {"draws": 1500}
    name = layout.MODELS[int(model[layout.MODEL].data)]
    values = model[layout.EDGE_OBSERVED if family == "edge" else layout.LOW].data
    settings: dict[str, Any] = {}
    if values.size > 300:
        # The worst of many R-hats needs more draws, until memory and time forbid them.
        settings |= {"tune": 300, "draws": 1500 if values.size <= 30_000 else 1000}
    if family in ("negative_binomial", "gaussian") or name in ("shared", "shared_car"):
        # Two parts of the model compete for the same variance, which slows mixing.
        settings |= {"draws": 2000, "target_accept": 0.9}
    if name in ("bym2", "gmcar"):
        settings |= {"target_accept": 0.9}
    if name == "dissimilarity" and "alpha_noise" not in model and "weight" not in model:
        # alpha mixes by the number of its steps, however far the field moves between them. On a
        # large map its steps are dear, and NUTS needs longer trajectories.
        settings |= {"thin": 12, "most_depth": 4} if len(values) <= 1000 else {"thin": 3}
    if name in ("site_edge", "se_miar", "se_shared"):
        settings |= {"draws": 1000, "thin": 3}
        if len(values) > 300:  # some cut-off area is always about to meet its likelihood at speed
            settings |= {"thin": 4, "target_accept": 0.9}
        elif family == "poisson" and values.min() >= 10:  # no area strays far when cut off
            settings |= {"thin": 1, "least_depth": 4}
        elif values.size > len(values):  # the slowest risk gains more from sweeps than leapfrogs
            settings |= {"thin": 8, "most_depth": 6, "target_accept": 0.9}
    return settings
