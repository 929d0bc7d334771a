"""The result of a run: its numbers, their running average and table, and its file."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError, real_number
from ..model.displayed import Displayed
from ..model.units import TIME, Units, as_units
from ..numerics.arrays import Array
from .columns import Columns
from .comparison import first_difference
from .files import PathLike, require_suffix
from .one_writer import Place
from .record import Record, all_columns, column_units, with_columns

__all__ = ["Result", "load"]

_STEPS_PER_WINDOW = 3  # the fewest; with fewer, a running average could not remove an oscillation


@dataclass(frozen=True, eq=False)
class Result(Record, Displayed):
    """What a run has measured at its T output times, and how it was computed.

    `simulate`, `Simulation`, `sweep` and `load` return it. Its arrays are in the units of the input, with
    ħ = e = 1, even if physical units were stated; `table` converts them. A notebook shows it as a picture.
    Each of the fields below is an attribute, and `dataclasses.replace` makes a copy with some changed.

    Parameters
    ----------
    times : ndarray, shape (T,)
        The output times, in ħ/energy.
    currents : ndarray, shape (T, pairs)
        The particle current from a to b for each pair (a, b) that was asked for, in energy/ħ.
    densities : ndarray, shape (T, orbitals)
        The number of electrons on each orbital or site that was asked for.
    observables : dict of str to ndarray, shape (T,)
        The further observables, by the names that they were given.
    feedback : ndarray, shape (T, variables)
        The classical variables of the feedback. Without any, it has no columns.
    current_labels, density_labels, feedback_labels : list of str
        A name for each column of `currents`, `densities` and `feedback`.
    units : dict of str to str
        The unit of each of the `observables`, such as "energy/ħ", or "1" for a pure number.
    feedback_units : list of str
        The unit of each column of `feedback`.
    physical_units : Units
        The units of tables, pictures and files. It is false if no energy unit was stated.
    warnings : list of str
        The reasons why the run may have missed `tol`. It is empty if none is known.
    info : dict
        How the run was done. Among its keys are "basis" (the kind), "modes" (the number of states in the
        basis), "tol", "energy_unit" (the lead hopping in which `tol` counts currents), "ranks", "seconds"
        (the wall time), "setup_seconds" (its share before the first step), and "rebuilds" (why the run had
        to start again in a larger basis, if it did).
    electrons : ndarray of int, shape (T,)
        How many one-electron states the solver carried at each time. It is a measure of the cost, and not
        the charge of the device.
    input : dict
        The system and the settings, as plain data. Python functions are not stored.
    versions : dict of str to str
        The versions of this package and of the libraries that it used.
    place : object
        This process's position among the MPI ranks that hold the result, by which `save` writes only once.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> level = swpa.System([[0.0]], [swpa.Lead(0, -1, -0.5, bias=0.5), swpa.Lead(0, -1, -0.5)])
    >>> drain = {"drain": swpa.LeadCurrent(1)}
    >>> result = swpa.simulate(level, [0, 2, 10], densities=[0], observables=drain, tol=1e-3)
    >>> result.labels(), result.columns().shape
    (['n(0)', 'drain'], (3, 2))
    >>> result.with_units("meV").table().header()
    ['time (fs)', 'n(0)', 'drain (µA)']
    """

    place: Place = field(default_factory=Place, kw_only=True, repr=False)

    def __repr__(self) -> str:
        return (
            f"<Result: {len(self.times)} times, {self.currents.shape[1]} currents, {self.densities.shape[1]} "
            f"densities, {len(self.observables)} observables, {self.info['basis']} basis>"
        )

    _values = Record.columns  # the released name

    def with_units(self, units: Units | str | None) -> "Result":
        """Return the same result with other units for its tables, pictures and files.

        Parameters
        ----------
        units : Units, str or None
            What the number 1 means as an energy, such as "meV". None removes the physical units.

        Returns
        -------
        Result
            It shares its arrays with this one; they are not converted.
        """
        return replace(self, physical_units=as_units(units))

    def period(self) -> float:
        """Return the longest period τ after which the wave packets of the basis repeat.

        This belongs to the method, not to any drive. The error of a `PaperBasis` oscillates with it.

        Returns
        -------
        float
            The period in ħ/energy.

        Raises
        ------
        InputError
            If the basis has no period.
        """
        if not len(self.info.get("periods", ())):
            raise InputError(
                f"The {self.info['basis']} basis has no period to average over here, and needs none."
            )
        return float(max(self.info["periods"]))

    def smoothed(self, window: float | None = None) -> "Result":
        """Return the running average of all outputs and feedback variables.

        The average is centred on each output time, and taken over straight lines through the outputs. Near
        the first and the last time the window shrinks, so that it stays centred.

        Parameters
        ----------
        window : float, optional
            Its full width in ħ/energy; by default the `period`. The output times must be at most a third of
            it apart.

        Returns
        -------
        Result
            The averages at the same times. ``info["smoothed"]`` holds the window.
        """
        window = real_number(self.period() if window is None else window, "window", positive=True)
        times, values = self.times, all_columns(self)
        require_smoothable(times, window)
        half_widths = np.minimum(window / 2, np.minimum(times - times[0], times[-1] - times))
        inner = half_widths > 0
        upper = _integral(times, values, (times + half_widths)[inner])
        lower = _integral(times, values, (times - half_widths)[inner])
        values[inner] = (upper - lower) / (2 * half_widths[inner, None])
        return replace(with_columns(self, values), info={**self.info, "smoothed": window})

    def table(self) -> Columns:
        """Return all outputs and feedback variables against time, in physical units if any are stated.

        Returns
        -------
        Columns
            Its `x` has the times, shape (T,), and its `values` the numbers, shape (T, columns), with a name
            in `labels` and a unit in `units` for each column. ``table[label]`` is one column, and
            ``table.save(path)`` writes a CSV file.
        """
        labels = self.labels() + self.feedback_labels
        units = [*column_units(self), *self.feedback_units]
        table = Columns(self.times, "time", TIME, all_columns(self), labels, units, place=self.place)
        return table.converted(self.physical_units)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the result as one HDF5 file, which `load` reads.

        The file appears only once it is complete. Under MPI any or all ranks may call this: it is written
        once, and each caller returns when that has happened. To resume a run later, use `Simulation.save`.

        Parameters
        ----------
        path : str or path
            The name of the file, which usually ends in ".h5". A suffix of another format is refused.
        overwrite : bool, default False
            Whether an existing file may be replaced.
        """
        from . import layout, storage  # h5py is slow to import

        def write(replacing: bool) -> None:
            """Write the file from this rank."""
            with storage.creating(path, replacing) as file:
                layout.write_result(file, self)

        def is_stored() -> bool:
            """Tell whether the file holds this result, within rounding."""
            return first_difference(load(path)._content(), self._content()) is None

        require_suffix(path, "HDF5")
        self.place.save(path, overwrite, write, is_stored, self._content())

    def _content(self) -> list[Any]:
        """Return what tells this result from others. The timings are left out, since ranks differ in them."""
        names = "\n".join([*self.labels(), *self.feedback_labels, repr(self.physical_units)])
        return [names, self.times, self.currents, self.densities, *self.observables.values(), self.feedback]


def load(path: PathLike) -> Result:
    """Read a result, or the part of one that a checkpoint holds."""
    from . import layout, storage

    with storage.reading(path) as file:
        return layout.read_result(file, Result)


def require_smoothable(times: Array, window: float) -> None:
    """Refuse output times that are too far apart for a running average over `window`."""
    longest_step = window / _STEPS_PER_WINDOW
    if len(times) < 2 or np.diff(times).max() > longest_step:
        raise InputError(
            f"A running average over {window:g} needs output times at most {longest_step:g} apart."
        )


def _integral(times: Array, values: Array, ends: Array) -> Array:
    """Integrate the straight lines through `values` (times, columns) from the first time to each end."""
    steps = np.diff(times)[:, None]
    trapezoids = steps * (values[1:] + values[:-1]) / 2
    up_to_time = np.cumsum(np.vstack([np.zeros_like(values[:1]), trapezoids]), axis=0)
    k = np.clip(np.searchsorted(times, ends) - 1, 0, len(times) - 2)  # the step in which each end lies
    rest = (ends - times[k])[:, None]
    mean_of_rest = values[k] + rest / steps[k] * (values[k + 1] - values[k]) / 2
    return up_to_time[k] + rest * mean_of_rest
