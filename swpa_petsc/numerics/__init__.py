"""Interpolation and quadrature, free of physics."""
