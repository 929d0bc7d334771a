"""Tools that know no physics: arrays, Chebyshev series, quadrature, and the memory at hand."""
