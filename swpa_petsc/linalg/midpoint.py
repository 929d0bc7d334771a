"""The modified-midpoint rule of the paper, as a TS type."""

from typing import Any


class ModifiedMidpoint:
    """Gragg's rule: leapfrog over the substeps of a step, then a closing average. Second order."""

    substeps = 4

    def step(self, ts: Any) -> None:
        start, planned = ts.getTime(), ts.getTimeStep()
        last = start + planned * (1 + 1e-9) >= ts.getMaxTime()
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
