"""The approximation's check on itself. Its limits are set by `benchmarks.laplace.accuracy`."""

from collections.abc import Iterator

import numpy as np

from wombling_pymc import layout
from wombling_pymc._util.messages import counted, listing
from wombling_pymc._util.typing import Bools
from wombling_pymc.sampling._laplace.conditional import Moments
from wombling_pymc.sampling._laplace.latent import LatentModel

_WIDEST = 0.95
"""A log risk's sd. Beyond it the risk's own sd rests on a tail that no Gaussian gets right."""

_MOST_MISMATCH = 0.1
"""In sd, between the Gaussian and a count's true likelihood. It shows that one has two peaks."""

_MOST_UNSETTLED = 0.05  # of the draws
_MOST_ERROR = 0.6  # in the hyperparameters' log density

_ADVICE = 'For exact draws, give sampler="nutpie".'


class Accuracy:
    """Gathers, over the draws, the signs that the posterior is far from a Gaussian one."""

    def __init__(self, latent: LatentModel) -> None:
        self._latent = latent
        self._variance = np.zeros(len(latent.data))
        self._mismatch = np.zeros(len(latent.data))
        self._unsettled = 0.0

    def add(self, moments: Moments, share: float) -> None:
        """Count a Gaussian from which this share of the draws comes."""
        self._variance += share * moments.true_sd**2
        self._mismatch += share * np.abs(moments.true_sd / moments.sd - 1)
        self._unsettled += share * (not moments.has_settled)

    def doubts(self, error: float) -> Iterator[str]:
        """In plain words. `error` is that of the hyperparameters' log density."""
        if self._latent.data.family.is_count and (vague := self._variance > _WIDEST**2).any():
            yield (
                f"The counts are too sparse for the Laplace approximation in {self._areas(vague)}. "
                f"The risks' sds and upper limits there may be too high, and with very few "
                f"cases their means too. {_ADVICE}"
            )
        if (split := self._mismatch > _MOST_MISMATCH).any():
            yield (
                f"The Laplace approximation is poor in {self._areas(split)}. A count can be read "
                f"in two ways there, as when a zero may be an extra one. {_ADVICE}"
            )
        if self._unsettled > _MOST_UNSETTLED or error > _MOST_ERROR:
            yield (
                "This posterior is too irregular for the Laplace approximation, so all its results "
                f"are rough. Firmer priors may help. {_ADVICE}"
            )

    def _areas(self, chosen: Bools) -> str:
        model = self._latent.model
        dim = model.named_vars_to_dims[layout.HAS_DATA][0]
        ids = model.coords[dim]
        places = np.unique(self._latent.data.place[chosen])
        return f"{counted(len(places), dim)}: {listing(ids[k] for k in places)}"
