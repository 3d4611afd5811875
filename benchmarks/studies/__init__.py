"""Simulation studies: the three of the papers, all methods together, and false discoveries."""
