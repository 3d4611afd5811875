"""Whether each printed false discovery rate holds under truths that no prior expects."""
