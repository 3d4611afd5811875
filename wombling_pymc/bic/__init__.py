"""Rank borders by the BIC of an autoregression without each (Li, Banerjee & McBean, 2011)."""

from wombling_pymc.bic.scan import MAX_AREAS, Autoregression, fit, rank_edges

__all__ = ["MAX_AREAS", "Autoregression", "fit", "rank_edges"]
