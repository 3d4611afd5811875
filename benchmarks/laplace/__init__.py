"""The Laplace approximation beside exact sampling and its peers."""
