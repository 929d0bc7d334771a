"""Tells someone who waits how far a run has come, and keeps its outputs if they stop it."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from ..errors import InputError, RunError
from ..model.units import TIME, Units, as_units
from ..results.result import Result

_DELAY = 1.5  # seconds that a run may take unreported
_REFRESH = 0.4  # seconds
_enclosing: ContextVar["Progress | None"] = ContextVar("progress", default=None)


def _is_watched() -> bool:
    """A terminal or a notebook, unless SWPA_PROGRESS says otherwise."""
    if (wish := os.environ.get("SWPA_PROGRESS")) in ("0", "1"):
        return wish == "1"
    with suppress(AttributeError, ValueError):  # stderr may be closed, or None
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    return False


def duration(seconds: float) -> str:
    for limit, size, unit in ((100, 1, "s"), (6000, 60, "min"), (2e5, 3600, "h")):
        if seconds < limit:
            return f"{max(seconds / size, 1):.0f} {unit}"
    return f"{seconds / 86400:.0f} days"


class Progress:
    """One line on stderr while the block lasts. A thread draws it, so it also moves during set-up.

    `shown` is True, False, or None for long runs in a terminal or notebook. `expected` is a guess of
    the seconds for the whole block. One inside another only moves the outer one's present `part`.
    """

    def __init__(
        self, shown: bool | None, rank: int, expected: float | None = None, units: Units | str | None = None
    ) -> None:
        if not isinstance(shown, bool | None):
            raise InputError(f"progress must be True, False or None, not {shown!r}.")
        self._shown, self._rank, self.expected, self._units = shown, rank, expected, as_units(units)
        self._began = self._paced_from = time.monotonic()
        self._done, self._note, self._moved = 0.0, "setting up", self._began
        self._part = (0.0, 0.0)
        self._ended, self._thread = threading.Event(), threading.Thread(target=self._draw, daemon=True)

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
        """The fraction `done` is behind us, and the next piece of work is the fraction `share`."""
        self._part, self._note = (done, share), note
        self._reach(done)

    def follow(self, times: Iterable[float], start: float, end: float) -> Iterator[float]:
        """Passes on the `times` that a simulation reaches. Set-up counts as over."""
        self._paced_from, self._note = time.monotonic(), self._position(start, end)
        for reached in times:
            self._note = self._position(reached, end)
            self._reach((reached - start) / (end - start) if end > start else 1.0)
            yield reached

    def _position(self, now: float, end: float) -> str:
        (now, end), unit = self._units.shown([now, end], TIME)
        return f"t = {now:.4g} of {end:.4g}" + f" {unit}" * bool(self._units)

    def _reach(self, done: float) -> None:
        self._done, self._moved = min(max(done, 0.0), 1.0), time.monotonic()
        if self._outer:
            before, share = self._outer._part
            self._outer._reach(before + share * self._done)

    def seconds_left(self, now: float) -> float | None:
        """From the guess at first, and more and more from the pace."""
        guess = (self.expected or 0) - (now - self._began)
        if self._done > 0:
            paced = (self._moved - self._paced_from) * (1 / self._done - 1) - (now - self._moved)
            trust = min(10 * self._done, 1) if guess > 0 else 1
            guess = trust * paced + (1 - trust) * guess
        return guess if guess > 0 else None

    def _draw(self) -> None:
        if self._ended.wait(0 if self._shown else _DELAY) and not self._shown:
            return
        from tqdm import tqdm

        layout = "{percentage:3.0f}% |{bar:20}| {desc}"
        with (
            suppress(OSError, ValueError),
            tqdm(total=1, desc=self._note, bar_format=layout, leave=False) as bar,
        ):
            while not self._ended.is_set():
                now = time.monotonic()
                left = self.seconds_left(now)
                outlook = f"about {duration(left)} left" if left else "time left not yet known"
                bar.n = self._done
                bar.set_description_str(f"{self._note}; {duration(now - self._began)} gone, {outlook}")
                self._ended.wait(_REFRESH)


@contextmanager
def keeping(so_far: Callable[[], Result]) -> Iterator[None]:
    """An interrupt or error that leaves the block carries the outputs so far as its `result`."""
    try:
        yield
    except (KeyboardInterrupt, InputError, RunError) as interrupt:
        vars(interrupt)["result"] = result = so_far()
        if len(result.times):
            interrupt.add_note(
                f"The {len(result.times)} output times so far are in this exception's `result`; "
                "in a notebook, that is sys.last_value.result."
            )
        raise
