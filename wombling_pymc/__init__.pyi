from . import bic as bic
from . import building as building
from . import datasets as datasets
from . import distributions as distributions
from . import geography as geography
from . import io as io
from . import layout as layout
from . import models as models
from . import plot as plot
from . import points as points
from . import posterior as posterior
from . import sampling as sampling
from . import steps as steps
from . import studies as studies
from ._util.trust import trusting as trusting
from .building import ArealModel as ArealModel
from .geography import Areas as Areas
from .geography import expected_counts as expected_counts
from .io import load_fit as load_fit
from .io import read_areas as read_areas
from .io import save_fit as save_fit
from .sampling import cross_validate as cross_validate
from .sampling import fit as fit
from .sampling import fit_and_compare as fit_and_compare
from .sampling import fit_in_parts as fit_in_parts

__version__: str
