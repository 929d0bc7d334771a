"""The cost model: every number by which a route is chosen, or time and memory are estimated.

Times are nanoseconds on one core that multiplies complex matrices at 40 GFLOP/s. Sizes count complex
numbers. No choice made here changes a result beyond `tol`, so only ratios need to be right.
"""

from . import choice, feedback, machine, scattering, stepping, trains, ways, window

__all__ = ["choice", "feedback", "machine", "scattering", "stepping", "trains", "ways", "window"]
