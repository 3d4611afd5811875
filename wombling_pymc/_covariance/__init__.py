"""The covariance of a smooth surface: at points, and along lines."""
