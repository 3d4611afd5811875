"""The distributions that an outcome can have. Each is one file, and one entry here."""

from wombling_pymc._families.base import NUMPY, CountFamily, Family, Side
from wombling_pymc._families.binomial import Binomial
from wombling_pymc._families.gaussian import Gaussian, KnownErrors
from wombling_pymc._families.negative_binomial import NegativeBinomial
from wombling_pymc._families.poisson import Poisson
from wombling_pymc._families.zero_inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from wombling_pymc._util.messages import listing

__all__ = [
    "FAMILIES",
    "NUMPY",
    "CountFamily",
    "Family",
    "KnownErrors",
    "Side",
    "choices",
    "family_named",
]

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Poisson(),
        Binomial(),
        NegativeBinomial(),
        ZeroInflatedPoisson(),
        ZeroInflatedNegativeBinomial(),
        Gaussian(),
        KnownErrors(),
    )
}


def choices() -> list[str]:
    """The values of ``family=``. Known errors are asked for with ``standard_error=``."""
    return [name for name in FAMILIES if name != KnownErrors.name]


def family_named(name: str) -> Family:
    """The family that ``family=`` asks for, or that a fit has stored."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"family must be one of {listing(choices())}, not {name!r}.")
    return FAMILIES[name]
