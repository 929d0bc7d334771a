"""What a run measured."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError, real_number
from ..model.displayed import Displayed
from ..model.units import Units, as_units
from ..numerics.arrays import Array
from .columns import Columns
from .comparison import first_difference
from .files import PathLike, require_suffix
from .one_writer import Place
from .record import Record

__all__ = ["Result", "load"]


@dataclass(frozen=True, eq=False)
class Result(Record, Displayed):
    """`currents` is times × pairs and `densities` times × orbitals; `observables` maps names to series.

    `feedback` is times × classical variables. `electrons` counts the columns of the amplitude block.
    `info` says what was used, `warnings` why `tol` may be missed, and `input` what was asked.
    All are in the units of the input; `table()` gives physical ones.
    """

    place: Place = field(default_factory=Place, kw_only=True, repr=False)

    def __repr__(self) -> str:
        return (
            f"<Result: {len(self.times)} times, {self.currents.shape[1]} currents, {self.densities.shape[1]} "
            f"densities, {len(self.observables)} observables, {self.info['basis']} basis>"
        )

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "place": Place()}

    _values = Record.columns  # the released name

    def with_units(self, units: Units | str | None) -> "Result":
        """The same numbers, whose tables, pictures and files are in these `Units`."""
        return replace(self, physical_units=as_units(units))

    def period(self) -> float:
        """The longest period τ of the basis."""
        if not len(self.info.get("periods", ())):
            raise InputError(
                f"The {self.info['basis']} basis has no period to average over here, and needs none."
            )
        return float(max(self.info["periods"]))

    def smoothed(self, window: float | None = None) -> "Result":
        """A running average over `window`, by default the period τ. The window shrinks at the ends."""
        window = real_number(self.period() if window is None else window, "window", positive=True)
        require_smoothable(self.times, window)
        half = np.minimum(window / 2, np.minimum(self.times - self.times[0], self.times[-1] - self.times))
        values = np.hstack([self.columns(), self.feedback])
        inner = half > 0
        upper, lower = (_integral(self.times, values, (self.times + side * half)[inner]) for side in (1, -1))
        values[inner] = (upper - lower) / (2 * half[inner, None])
        widths = [self.currents.shape[1], self.densities.shape[1], len(self.observables)]
        currents, densities, others, feedback = np.split(values, np.cumsum(widths), 1)
        return replace(
            self,
            currents=currents,
            densities=densities,
            observables=dict(zip(self.observables, others.T)),
            feedback=feedback,
            info={**self.info, "smoothed": window},
        )

    def table(self) -> Columns:
        """All outputs and feedback variables against time, in physical units if the run stated any."""
        return replace(super().table(), place=self.place)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one HDF5 file, atomically. Every rank that calls this then finds the file."""
        from . import layout, storage  # h5py loads late

        def write(replacing: bool) -> None:
            with storage.creating(path, replacing) as file:
                layout.write_result(file, self)

        def holds_it() -> bool:
            return first_difference(load(path)._content(), self._content()) is None

        require_suffix(path, "HDF5")
        self.place.save(path, overwrite, write, holds_it, self._content())

    def _content(self) -> list[Any]:
        """What tells this result from others. Its timings differ from rank to rank."""
        names = "\n".join([*self.labels(), *self.feedback_labels, repr(self.physical_units)])
        return [names, self.times, self.currents, self.densities, *self.observables.values(), self.feedback]


def load(path: PathLike) -> Result:
    """Read a result, or the part of one that a checkpoint holds."""
    from . import layout, storage

    with storage.reading(path) as file:
        return layout.read_result(file, Result)


def require_smoothable(times: Array, window: float) -> None:
    if len(times) < 2 or np.diff(times).max() > window / 3:
        raise InputError(
            f"A running average over {window:g} needs output times at most {window / 3:g} apart."
        )


def _integral(times: Array, values: Array, ends: Array) -> Array:
    """Of the straight lines through the values, from the first time to each of `ends`."""
    steps = np.diff(times)[:, None]
    sums = np.cumsum(np.vstack([0 * values[:1], steps * (values[1:] + values[:-1]) / 2]), axis=0)
    k = np.clip(np.searchsorted(times, ends) - 1, 0, len(times) - 2)
    extra = (ends - times[k])[:, None]
    return sums[k] + extra * (values[k] + extra / steps[k] * (values[k + 1] - values[k]) / 2)
