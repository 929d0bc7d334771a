"""The line that shows progress, and what an interrupt leaves."""

import io
import sys

import numpy as np
import pytest

import swpa_petsc as swpa
from swpa_petsc.run import progress

RING = swpa.Ring(4, 3, bias=0.5)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "asked", "delay", "shown"),
    [
        (Terminal, None, 0, True),
        (Terminal, None, 1e3, False),
        (Terminal, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 1e3, True),
    ],
)
def test_progress_is_for_those_who_wait(monkeypatch, stream, asked, delay, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "_DELAY", delay)
    swpa.simulate(RING, [1], densities=[0], tol=1e-2, progress=asked)
    assert ("% |" in sys.stderr.getvalue()) == shown


def test_the_time_left_follows_the_pace_of_nested_work(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    with progress.Progress(False, 0, expected=100) as sweep:
        assert sweep.seconds_left(10) == 90
        sweep.part(0.5, 0.5, "point 2 of 2")
        clock[0] = 30.0
        with progress.Progress(None, 0) as point:
            list(point.follow([5], 0, 10))
        assert sweep.seconds_left(30) == pytest.approx(10)


def test_ctrl_c_in_a_script_carries_the_outputs_so_far(monkeypatch):
    def interrupted(bar, times, start, end):
        yield next(time for time in times if time > 0)
        raise KeyboardInterrupt

    monkeypatch.setattr(progress.Progress, "follow", interrupted)
    with pytest.raises(KeyboardInterrupt) as stopped:
        swpa.simulate(RING, np.arange(3000), densities=[0], tol=1e-2)
    assert 1 < len(stopped.value.result.times) < 3000
