"""The names under which models store their results, and `posterior` finds them.

This is the stored format of a fit, with ``docs/fits.md``. A name here may be added to,
but never renamed or given another meaning without a new `FORMAT_VERSION` and a migration.
"""

FORMAT_VERSION = 2

# Dimensions. OUTCOME is present only where the user gave a list of outcomes. In a model in time,
# TIME comes last in all that is marked (area[, outcome]) below.
AREA = "area"  # labelled by the areas' ids
BORDER = "border"  # numbered like the rows of ``areas.edges``
POINT = "point"  # labelled by the rows of a Gaussian process's data
OUTCOME = "outcome"
TIME = "time"  # labelled by the periods, in order
OTHER_OUTCOME = "other_outcome"  # the second axis of a matrix between outcomes
COVARIATE = "covariate"
METRIC = "metric"
LINK = "link"  # the pairs that the prior smooths over: the borders, unless weights join more
MEETING = "meeting"  # the pairs of borders that meet
CRITERION = "criterion"
MODEL_NAME = "model_name"  # its one label names the model
FAMILY_NAME = "family_name"  # its one label names the family
OUTCOME_NAME = "outcome_name"  # its one label names the outcome, where there is no OUTCOME
TERMS = "terms"  # its one label is the record of the model's terms, as JSON
OBSERVATION = "observation"  # the cells of (area, outcome) that hold data, in row-major order

# Group ``posterior``.
RELATIVE_RISK = "relative_risk"  # (area[, outcome]); the fitted mean for a Gaussian outcome
FIELD = "field"  # (area[, outcome]): all random effects together, on the scale of the link
ALL_FIELDS = "field_total"  # the same, where one of several terms has taken that name
SHARED = "shared"  # (area): the shared component
SPECIFIC = "specific"  # (area, outcome): what is left beside the shared component
CUT = "cut"  # (border[, outcome]): 1 where smoothing stops at the border
STEP = "step"  # (area[, outcome]): the height of the area's zone, on the scale of the link
INTERCEPT = "intercept"  # ([outcome])
CENTRED_INTERCEPT = "level"  # ([outcome]): the intercept at the covariates' means, if there are any
COEFFICIENTS = "coefficients"  # (covariate)
COVARIANCE = "covariance"  # (outcome, other_outcome)
DISPERSION = "dispersion"  # ([outcome]): negative binomial variance is mu + mu^2 / dispersion
NOISE_SD = "noise_sd"  # ([outcome]): of a Gaussian outcome
ALPHA = "alpha"  # (metric): the dissimilarity model's coefficients
EDGE_DIFFERENCE = "log_difference"  # (border): delta of the edge-domain model
EDGE_EFFECT = "edge_effect"  # (border): its psi
EDGE_NOISE = "noise_precision"  # (): its tau
AREA_LOG_LIKELIHOOD = "area_log_likelihood"  # (area[, outcome]): of a point pattern, by area

# Groups ``observed_data``, ``log_likelihood`` and ``posterior_predictive``.
OBSERVED = "observed"  # (area[, outcome]) where no cell is missing, else (observation)

# Group ``constant_data``.
GROUP_EFFECT = "{}_effect"  # in the posterior, ({}[, outcome]): of each group of areas
GROUP_OF_AREA = "{}_of_area"  # (area): positions along the dimension of those groups
VERSION = "wombling_format"  # (): FORMAT_VERSION
NAMED = "named"  # (model_name, family_name): 1, there to carry the two labels
OUTCOME_NAMED = "outcome_named"  # (outcome_name): 1, there to carry that label
RECORDED = "recorded"  # (terms): 1, there to carry that label
FAMILY = "family"  # (): a position in FAMILIES, in the earliest fits
EXPOSURE = "exposure"  # (area[, outcome]): expected count, number at risk, or 1 (Gaussian)
GIVEN_EXPOSURE = "given_exposure"  # the same, not set to 0 where the outcome is missing, if any is
BASELINE = "baseline"  # ([outcome]), binomial only: probability = baseline * relative_risk
HAS_DATA = "has_data"  # (area[, outcome]): 1 where the cell is in the likelihood
LOW = "outcome_low"  # (area[, outcome]): the value, or the least that a censored count can be
HIGH = "outcome_high"  # (area[, outcome]): the value, or the most (may be infinite)
BORDER_LEFT = "border_left"  # (border): a position along AREA
BORDER_RIGHT = "border_right"  # (border)
ORDER = "{}_order"  # (the dimension named): n to 2n - 1, so that any selection shows
MODEL = "model_kind"  # (): a position in MODELS, in the earliest fits
LINK_LEFT = "link_left"  # (link): a position along AREA, or along BORDER in the edge-domain model
LINK_RIGHT = "link_right"  # (link)
LINK_WEIGHT = "link_weight"  # (link): as the prior uses it, so scaled in BYM2
GAP = "time_gap"  # (time): since the period before, where the usual gap is 1; 0 for the first
STATIONARY = "stationary"  # (): 0 if the first period's field varies less than the later ones
LEVEL_SD = "level_sd"  # ([outcome]): the prior sd of the components' levels, if they have any
CHECKSUM = "effects_checksum"  # (): of the names of the random effects and what depends on them
CHANGED = "effects_changed"  # (): from `fit` alone; 1 if the model no longer had that checksum
APPROXIMATE = "approximate"  # (): present, as 1, if the draws are from a Laplace approximation
FIRM_INTERCEPT = "firm_intercept"  # (): present, as 1, if it is fixed or its prior is far from flat
LEAST_STEP = "least_step"  # ([outcome]): a larger difference in STEP is a cliff
MEETING_LEFT = "meeting_left"  # (meeting): a position along BORDER, in a model with random edges
MEETING_RIGHT = "meeting_right"  # (meeting)
BINDING = "binding_strength"  # (): the Ising prior's nu
CUT_LOG_ODDS = "cut_log_odds"  # (): the logit of the rate of cuts, unless that has a prior
CUT_DESIGN = "cut_design"  # (border, cut_covariate): the covariates of a cut, less their means
ALPHA_NO_EFFECT = "alpha_no_effect"  # (metric): below this the metric alone cuts no border
ALPHA_BOUND = "alpha_bound"  # (metric): the upper end of the prior
EDGE_OBSERVED = "edge_observed"  # (border): log |ratio difference|, or 0 where there is none
CRITERIA = "criteria"  # (criterion): totals of AREA_LOG_LIKELIHOOD, where that was not saved
SITE_DESIGN = "site_design"  # (point, covariate): the covariates of a Gaussian process
RAW_RATIO = "raw_ratio"  # (area), edge-domain model only: observed over expected, or NaN
EDGE_WEIGHT = "edge_weight"  # (border): its precision is weight * tau; 0 for no observation

# An attribute of the group ``posterior``.
DOUBTS = "doubts"  # the warnings of a Laplace approximation, one to a line

# A fit in parts. The file has a group for each, numbered from 0, which holds an ordinary fit.
PARTS = "wombling_parts"  # an attribute of the file: their number
PART = "part"  # the group in each that describes it; in tables of results, the column of its name
IS_CORE = "is_core"  # (area), in that group: 1 for the part's own areas, and 0 for its halo
PART_STATUS = "part_status"  # in tables of results: one of the next three
DONE = "done"
NOT_CONVERGED = "not converged"
FAILED = "failed"

# Tables of results.
FORECAST = "forecast"  # True in a period that has no data

# These two are closed. Later families and models are known by their names alone.
FAMILIES = ("poisson", "binomial", "negative_binomial", "gaussian", "edge", "point_process")
MODELS = (
    *("iid", "car", "leroux", "bym2", "edge_car", "edge_iid", "dissimilarity", "site_edge"),
    *("multi_iid", "miar", "gmcar", "shared", "shared_car", "se_miar", "se_shared"),
)
