"""One case of one check: its random numbers, what the package said, and the verdict."""

import importlib
import pkgutil
import re
import signal
import tempfile
import time
import traceback
import warnings
import zlib
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import swpa_petsc as swpa

_FIGURE = re.compile(r"\d(?:\.\d+)?e[-+]\d+")


class Verdict(NamedTuple):
    """`outcome` is "right", "warned", "refused" or "unfinished"; or, for a failure, "WRONG" or "CRASHED"."""

    check: str
    seed: int
    outcome: str
    error: float  # the largest, in units of tol
    seconds: float
    story: str

    @property
    def failed(self):
        return self.outcome.isupper()

    def __str__(self):
        return f"{self.check}:{self.seed} {self.outcome}, {self.error:.2g} tol, {self.seconds:.1f} s"


class _Refused(Exception):
    pass


class _OutOfTime(BaseException):
    pass


@contextmanager
def _at_most(seconds):
    """Of processor time; 0 sets no limit."""

    def stop(*_):
        raise _OutOfTime

    before = signal.signal(signal.SIGPROF, stop) if seconds else None
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        if seconds:
            signal.signal(signal.SIGPROF, before)


class Trial:
    """A check sets `case` as soon as it has drawn one, and may add to `notes` what else it chose.

    `folder` is for its files, and the same on all ranks.
    """

    def __init__(self, check, seed, folder):
        self.check, self.seed, self.folder = check, seed, folder
        self.random = np.random.default_rng([zlib.crc32(check.encode()), seed])
        self.patch = pytest.MonkeyPatch()  # undone after the check
        self.case, self.notes, self.warnings = None, [], []
        self._errors = []  # in units of tol, and in units of what was allowed

    @contextmanager
    def product(self):
        """Around calls of the package: keeps its ToleranceWarnings, and ends the check at a refusal."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", swpa.ToleranceWarning)
            warnings.simplefilter("ignore", swpa.InputWarning)
            warnings.simplefilter("error", RuntimeWarning)
            began = time.process_time()
            try:
                yield
                self.notes.append(f"the package took {time.process_time() - began:.1f} s")
            except (swpa.InputError, swpa.RunError) as refusal:
                raise _Refused(refusal) from refusal
        self.warnings += [str(w.message) for w in caught if issubclass(w.category, swpa.ToleranceWarning)]

    def compare(self, name, found, expected, *, scale=1.0, doubt=0.0, tol=None):
        """Both are in units of the hopping. They may differ by `scale` times tol, or times the figure of a
        warning, and by the truth's own `doubt`. A warning without a figure excuses any error.
        """
        tol = tol or self.case.tol
        figures = [_FIGURE.findall(re.sub(r"tol = \S+", "", text)) or [np.inf] for text in self.warnings]
        admitted = max([tol, *(float(figure) for some in figures for figure in some)])
        errors = np.maximum(np.abs(np.subtract(found, expected)) / scale - doubt, 0)
        error = float(np.nan_to_num(errors, nan=np.inf).max(initial=0))
        self._errors.append((error / tol, error / admitted if error < np.inf else np.inf))
        self.notes.append(f"{name}: {error / tol:.2g} tol")

    def adopt(self, verdict):
        """Take over the verdict of a case that was judged elsewhere."""
        self.notes.append(verdict.story)
        if verdict.outcome == "refused":
            raise _Refused
        assert verdict.outcome != "CRASHED"
        self.warnings += ["a warning"] * (verdict.outcome == "warned")
        self._errors.append((verdict.error, np.inf if verdict.failed else 0))


def checks():
    """Every check by its name, with its share of the cases."""
    found = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not module.name.startswith("_"):
            offered = getattr(importlib.import_module(f"{__package__}.{module.name}"), "CHECKS", {})
            found |= {check.__name__: (check, share) for check, share in offered.items()}
    return found


def judge(name, seed, seconds=0, folder=None):
    """The verdict on one case, which is given up after that much processor time, if any is given."""
    if folder is None:
        with tempfile.TemporaryDirectory() as temporary:
            return judge(name, seed, seconds, Path(temporary))
    trial, began, outcome = Trial(name, seed, folder), time.process_time(), ""
    try:
        with _at_most(seconds):
            checks()[name][0](trial)
        assert trial._errors, "The check compared nothing."
    except _Refused as refusal:
        outcome = "refused"
        trial.notes.append(str(refusal))
    except (Exception, _OutOfTime):
        # PETSc may wrap the interruption in an error of its own, and the two clocks differ a little.
        outcome = "unfinished" if seconds and time.process_time() - began > 0.8 * seconds else "CRASHED"
        trial.notes += [traceback.format_exc()] * (outcome == "CRASHED")
    finally:
        trial.patch.undo()
    error, excess = np.max([(0, 0), *trial._errors], axis=0)
    outcome = "WRONG" if excess > 1 else outcome or ("warned" if trial.warnings else "right")
    story = "\n".join(map(str, [trial.case, *trial.warnings, *trial.notes]))
    return Verdict(name, seed, outcome, float(error), time.process_time() - began, story)
