"""The modified-midpoint rule that the paper integrates with, as a TS type.

It is that of W. B. Gragg, SIAM J. Numer. Anal. 2, 384 (1965): leapfrog over the substeps of a step, and then
an average that cancels the leapfrog's spurious oscillation. It is of second order and has no error estimate.
"""

from typing import Any

_ROUNDING = 1e-9  # of a step: an end time that is missed by no more is reached by that step


class ModifiedMidpoint:
    """The TS type, whose method PETSc calls."""

    substeps = 4

    def step(self, ts: Any) -> None:
        """Advance TS's solution by one step, or to its end time if that is no further."""
        start, planned = ts.getTime(), ts.getTimeStep()
        last = start + planned * (1 + _ROUNDING) >= ts.getMaxTime()
        end = ts.getMaxTime() if last else start + planned
        h = (end - start) / self.substeps
        solution = ts.getSolution()
        older, newer, slope = solution.copy(), solution.copy(), solution.duplicate()
        for k in range(self.substeps):
            ts.computeRHSFunction(start + k * h, newer, slope)
            older.axpy(2 * h if k else h, slope)
            older, newer = newer, older
        ts.computeRHSFunction(end, newer, slope)
        solution.waxpy(h, slope, newer)
        solution.axpby(0.5, 0.5, older)
        for vector in (older, newer, slope):
            vector.destroy()
        ts.setTime(end)
