"""The [time] table of a run file, which gives the output times."""

import numpy as np

from ..costs.files import BYTES_PER_TIME
from ..errors import InputError, real_number, warn, whole_number
from ..model.units import TIME
from ..model.waveforms import increasing
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..results.comparison import ROUNDING
from ..run.advice import InputWarning
from .document import Section
from .series import read_listed_times

_MOST_TIMES = 10**7  # more are mostly asked for in the belief that the step sets the accuracy
_NEGLIGIBLE_STEPS = 1e-6  # the last output may miss the end by this part of a step without a warning


def read_times(top: Section) -> Array:
    """Return the output times, which are listed, in a file, or evenly spaced."""
    section = top.child("time", ("end", "step", "count", "start", "values"))
    if "values" not in section:
        return _evenly_spaced(section, has_solver_step="dt" in top.get("solver", {}))
    if len(section.data) > 1:
        raise InputError("[time] takes either values, or end and step.")
    if isinstance(section.get("values"), (str, dict)):
        times = read_listed_times(section, "values")
    else:
        times = increasing(section.quantity("values", "time"), "time.values")
    _require_few(len(times))
    return times


def _require_few(count: float) -> None:
    """Refuse more output times than the memory or the limit allows."""
    require_memory(BYTES_PER_TIME * count, f"Output at {count:.3g} times")
    if count > _MOST_TIMES + 1:
        raise InputError(
            f"[time] asks for {count:.3g} output times, and the limit is {_MOST_TIMES:.0e}. Choose a larger "
            "step: it only spaces the outputs, and the accuracy is set by tol."
        )


def _evenly_spaced(section: Section, has_solver_step: bool) -> Array:
    """Return the times from `start` to `end`, by their `step` or their `count`.

    `has_solver_step` says that the file sets solver.dt, which its writer may have taken for the step.
    """
    start = real_number(section.quantity("start", "time", 0.0), "time.start")
    end = real_number(section.quantity("end", "time"), "time.end", least=start)
    if ("step" in section) == ("count" in section):
        aside = " solver.dt is the integrator's step, and is best left out." if has_solver_step else ""
        raise InputError(
            f"The run file needs time.step, the spacing of the outputs, or else time.count.{aside}"
        )
    if "count" in section:
        count = whole_number(section.get("count"), "time.count", least=2)
        _require_few(count)
        return increasing(np.linspace(start, end, count), "The output times")

    step = real_number(section.quantity("step", "time"), "time.step", positive=True)
    if end > start:
        real_number(step, "time.step", most=(end - start) * (1 + ROUNDING))
    steps = (end - start) / step * (1 + ROUNDING)  # rounding must not cost the last output
    _require_few(steps)
    times = start + step * np.arange(int(steps) + 1)
    if steps % 1 > _NEGLIGIBLE_STEPS + 2 * ROUNDING * steps:
        (last, asked), symbol = section.units.shown([times[-1], end], TIME)
        unit = f" {symbol}" if section.units else ""
        warn(
            f"The last output is at t = {last:.8g}{unit}, not at time.end = {asked:.8g}{unit}, because "
            "time.step does not divide the span. To end there, "
            f"write count = {len(times) + 1} in place of the step.",
            InputWarning,
        )
    return times
