"""Edges that a measured difference cuts: `dissimilarity`."""
