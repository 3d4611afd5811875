# The register of models: a line for each. Its folder's spec.py is found from here.
from ._dissimilarity.model import dissimilarity as dissimilarity
from ._edge_domain.model import edge_car as edge_car
from ._multivariate.gmcar import gmcar as gmcar
from ._multivariate.model import miar as miar
from ._multivariate.model import multi_iid as multi_iid
from ._multivariate.shared_component import shared as shared
from ._one_field.model import bym2 as bym2
from ._one_field.model import car as car
from ._one_field.model import iid as iid
from ._one_field.model import leroux as leroux
from ._one_field.model import proper_car as proper_car
from ._plateau.model import plateau as plateau
from ._point_process.areal import areal_point_process as areal_point_process
from ._point_process.predictive import predictive_point_process as predictive_point_process
from ._site_edge.model import se_miar as se_miar
from ._site_edge.model import se_shared as se_shared
from ._site_edge.model import site_edge as site_edge
