"""Arrays, interpolation and quadrature, free of physics."""
