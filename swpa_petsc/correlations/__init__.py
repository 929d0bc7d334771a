"""Quantities that involve two times: Green functions, and the fluctuations of the charge that passes.

The electrons do not interact, so by Wick's theorem all of these follow from the one-electron propagator U and
the initial density matrix ρ. But they need the empty states as well as the filled ones. `frame.py` therefore
moves a complete set of states with the electrons, as further columns of the engine.

- Green functions: `green.py` starts the run, `two_times.py` records them, and `functions.py` is the result.
- Noise: `observables.py` is what users name, `counter.py` accompanies the run, and `covariance.py` has the
  sums. `second_moments.py` does the same over long gaps between outputs.
"""
