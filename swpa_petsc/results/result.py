"""What a run measured."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError, real_number
from ..numerics.arrays import Array

__all__ = ["Result", "load"]


@dataclass(frozen=True, eq=False)
class Result:
    """`currents` is times × pairs and `densities` times × orbitals; `observables` maps names to series.

    `electrons` counts the columns of the amplitude block. `info` says what was used, `warnings`
    why `tol` may be missed, and `input` what was asked.
    """

    times: Array
    currents: Array
    densities: Array
    observables: dict[str, Array]
    electrons: Array
    current_labels: list[str]
    density_labels: list[str]
    units: dict[str, str]  # of the observables
    info: dict[str, Any]
    warnings: list[str]
    input: dict[str, Any]
    versions: dict[str, str]
    _comm: Any = field(default=None, repr=False)

    def __repr__(self) -> str:
        return (
            f"<Result: {len(self.times)} times, {self.currents.shape[1]} currents, {self.densities.shape[1]} "
            f"densities, {len(self.observables)} observables, {self.info['basis']} basis>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_comm": None}

    def columns(self) -> Array:
        """Currents, densities and observables side by side, shape (times, outputs)."""
        return np.column_stack([self.currents, self.densities, *self.observables.values()])

    _values = columns  # the released name

    def labels(self) -> list[str]:
        """One for each column of `columns`."""
        return [*self.current_labels, *self.density_labels, *self.observables]

    def smoothed(self, window: float | None = None) -> "Result":
        """A running average over `window`, by default the period τ. The window shrinks at the ends."""
        window = real_number(max(self.info["periods"]) if window is None else window, "window", positive=True)
        require_smoothable(self.times, window)
        half = np.minimum(window / 2, np.minimum(self.times - self.times[0], self.times[-1] - self.times))
        values = self.columns()
        inner = half > 0
        upper, lower = (_integral(self.times, values, (self.times + side * half)[inner]) for side in (1, -1))
        values[inner] = (upper - lower) / (2 * half[inner, None])
        currents, densities, others = np.split(
            values, np.cumsum([self.currents.shape[1], self.densities.shape[1]]), 1
        )
        observables = dict(zip(self.observables, others.T))
        info = {**self.info, "smoothed": window}
        return replace(self, currents=currents, densities=densities, observables=observables, info=info)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one HDF5 file, atomically. Of the ranks that ran, the first one writes."""
        from .storage import save

        if self._comm is None or self._comm.rank == 0:
            save(self, path, overwrite)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result, or the part of one that a checkpoint holds."""
    from .storage import reading, result_in

    with reading(path) as file:
        return result_in(file)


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


def label(orbital: Any) -> str:
    """A short name: 7 for a device orbital, 1:103:0 for one of a lead, else the site's own."""
    if hasattr(orbital, "family") and hasattr(orbital, "tag"):  # a Kwant site
        return f"{orbital.family.name}({','.join(map(str, orbital.tag))})"
    if isinstance(orbital, (list, tuple, np.ndarray)):
        return ":".join(map(str, orbital))
    return str(orbital)
