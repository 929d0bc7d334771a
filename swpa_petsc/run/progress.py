"""Shows someone who waits how far a run has come, and how long it will still take."""

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from contextvars import ContextVar

from ..errors import InputError
from ..model.units import TIME, Units, as_units

_DELAY = 1.5  # seconds for which nothing is shown, so that short runs stay silent
_REFRESH = 0.4  # seconds between two drawings of the line
_TELLING_SHARE = 0.1  # of the work; once that is done, the time left is taken from the pace alone
# For each unit: the seconds up to which a duration is given in it, its length in seconds, and its symbol.
_DURATION_UNITS = ((100, 1, "s"), (6000, 60, "min"), (2e5, 3600, "h"))
_DAY = 86400  # seconds
_enclosing: ContextVar["Progress | None"] = ContextVar("progress", default=None)


def _is_watched() -> bool:
    """Tell whether stderr goes to a terminal or a notebook. SWPA_PROGRESS=0 or 1 overrides the answer."""
    if (wish := os.environ.get("SWPA_PROGRESS")) in ("0", "1"):
        return wish == "1"
    with suppress(AttributeError, ValueError):  # stderr may be closed, or None
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    return False


def duration(seconds: float) -> str:
    """Return a rounded duration in a unit that suits it, such as "3 min"."""
    for limit, length, symbol in _DURATION_UNITS:
        if seconds < limit:
            return f"{max(seconds / length, 1):.0f} {symbol}"
    return f"{seconds / _DAY:.0f} days"


class Progress:
    """A line on rank 0's stderr that shows the progress of a `with` block.

    A thread draws the line, so its clock also runs during the set-up. `shown` is True, False, or None to show
    it only for long runs in a terminal or notebook. `expected` is a guess of the seconds for the whole block,
    and `units` are those in which the time of the simulation is shown.

    A `Progress` inside another draws nothing, and moves the outer one through its present `part`.
    """

    def __init__(
        self, shown: bool | None, rank: int, expected: float | None = None, units: Units | str | None = None
    ) -> None:
        if not isinstance(shown, bool | None):
            raise InputError(f"progress must be True, False or None, not {shown!r}.")
        self._shown = shown
        self._rank = rank
        self.expected = expected
        self._units = as_units(units)
        # Readings of the clock: at the start, at the end of the set-up, and when `_done` last changed.
        self._began = self._paced_from = self._moved = time.monotonic()
        self._done = self._part_start = self._part_share = 0.0  # fractions of the whole work
        self._note = "setting up"
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def __enter__(self) -> "Progress":
        self._outer = _enclosing.get()
        self._token = _enclosing.set(self)
        if self._rank == 0 and not self._outer and (_is_watched() if self._shown is None else self._shown):
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        _enclosing.reset(self._token)
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join()

    def part(self, done: float, share: float, note: str) -> None:
        """Announce the next piece of work, which is the fraction `share` and follows the fraction `done`."""
        self._part_start, self._part_share = done, share
        self._note = note
        self._reach(done)

    def follow(self, times: Iterable[float], start: float, end: float) -> Iterator[float]:
        """Show and yield the `times` that a simulation reaches on its way from `start` to `end`."""
        self._paced_from = time.monotonic()
        self._note = self._position(start, end)
        for reached in times:
            self._note = self._position(reached, end)
            self._reach((reached - start) / (end - start) if end > start else 1.0)
            yield reached

    def _position(self, now: float, end: float) -> str:
        """Return a text such as "t = 3 of 20 ps"."""
        (now, end), symbol = self._units.shown([now, end], TIME)
        text = f"t = {now:.4g} of {end:.4g}"
        return f"{text} {symbol}" if self._units else text

    def _reach(self, done: float) -> None:
        """Note that the fraction `done` of the work is finished, here and in the enclosing `Progress`."""
        self._done = min(max(done, 0.0), 1.0)
        self._moved = time.monotonic()
        if outer := self._outer:
            outer._reach(outer._part_start + outer._part_share * self._done)

    def seconds_left(self, now: float) -> float | None:
        """Estimate the time left at the clock reading `now`, or return None if nothing is known of it.

        The estimate starts from `expected`, and goes over to the measured pace as the work proceeds.
        """
        left = (self.expected or 0) - (now - self._began)
        if self._done > 0:
            by_pace = (self._moved - self._paced_from) * (1 / self._done - 1) - (now - self._moved)
            weight = min(self._done / _TELLING_SHARE, 1) if left > 0 else 1
            left = weight * by_pace + (1 - weight) * left
        return left if left > 0 else None

    def _draw(self) -> None:
        """Redraw the line until the block ends. This runs in the thread."""
        if not self._shown and self._ended.wait(_DELAY):
            return
        from tqdm import tqdm

        layout = "{percentage:3.0f}% |{bar:20}| {desc}"
        with (
            suppress(OSError, ValueError),  # a closed stderr must not disturb the run
            tqdm(total=1, desc=self._note, bar_format=layout, leave=False) as bar,
        ):
            while not self._ended.is_set():
                now = time.monotonic()
                left = self.seconds_left(now)
                outlook = f"about {duration(left)} left" if left else "time left not yet known"
                bar.n = self._done
                bar.set_description_str(f"{self._note}; {duration(now - self._began)} gone, {outlook}")
                self._ended.wait(_REFRESH)
