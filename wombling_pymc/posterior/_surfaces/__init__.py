"""Values, gradients, curves and contours of any model that has a surface."""
