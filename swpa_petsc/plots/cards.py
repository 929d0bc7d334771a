"""How a notebook shows systems, results and studies: a few facts and a picture, as HTML."""

import base64
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import singledispatch
from html import escape

import numpy as np
from matplotlib.figure import Figure

from ..correlations.functions import Green
from ..errors import InputError, ToleranceWarning
from ..model.system import System
from ..model.units import TIME
from ..results.result import Result
from ..studies.convergence import Convergence
from .correlations import draw_green
from .figures import rendered
from .maps import draw_map
from .quantities import scale_of
from .scenery import FEW_PLACES
from .systems import draw_system
from .traces import draw_convergence, draw_result


@singledispatch
def card(thing: object) -> str:
    return f"<pre>{escape(repr(thing))}</pre>"


@card.register
def _(system: System) -> str:
    facts = [
        _count(system.size, "orbital"),
        _count(len(system.drives), "drive"),
        f"spin factor {system.spin}",
    ]
    lines = [
        f"lead {k}: {_count(lead.size, 'orbital')} a cell" + ", biased" * (lead.bias is not None)
        for k, lead in enumerate(system.leads)
    ]
    return _html(
        type(system).__name__, [", ".join(facts), "; ".join(lines) or "no leads"], draw_system(system)
    )


@card.register
def _(result: Result) -> str:
    info, times, time = result.info, result.times, scale_of(result, TIME)
    counts = [
        _count(result.currents.shape[1], "current"),
        _count(result.densities.shape[1], "density", "densities"),
        _count(len(result.observables), "observable"),
    ]
    measured = f"{', '.join(counts)} at {_count(len(times), 'time')}"
    if len(times):
        measured += f" up to {times[-1] * time.factor:.4g} {time.symbol}"
    forms = {"basis": "{} basis", "modes": "{} modes", "tol": "tol = {:g}", "seconds": "{:.1f} s"}
    method = ", ".join(form.format(info[key]) for key, form in forms.items() if key in info)
    doubts = [f"Warning: {message}" for message in result.warnings]
    doubts += ["This run is not finished."] * (not info.get("finished", True))
    return _html("Result", [measured, method, *doubts], _picture(result))


def _picture(result: Result) -> Figure | None:
    """Traces; but of a whole device, which they could not show, the map of its largest change."""
    if not len(result.times) or not (result.labels() or result.feedback.size):
        return None
    columns = max(result.densities, result.currents, key=np.size)
    if columns.shape[1] > FEW_PLACES and len(result.times) > 1:
        changes = [np.linalg.norm(row - columns[0]) for row in columns]
        with suppress(InputError):  # without positions, or measured in the leads
            return draw_map(result, result.times[np.argmax(changes)], change=True)
    return draw_result(result)


@card.register
def _(study: Convergence) -> str:
    return f"<pre>{escape(str(study))}</pre>{_image(draw_convergence(study))}"


@card.register
def _(green: Green) -> str:
    figure = None
    with warnings.catch_warnings(), suppress(ToleranceWarning, InputError):  # too few times for a spectrum
        warnings.simplefilter("error", ToleranceWarning)
        figure = draw_green(green)
    measured = f"{_count(len(green.times), 'time')}, orbitals {', '.join(green.labels)}"
    return _html("Green", [measured, *(f"Warning: {message}" for message in green.warnings)], figure)


def _count(number: int, one: str, several: str = "") -> str:
    return f"{number} {one if number == 1 else several or one + 's'}"


def _html(name: str, lines: Sequence[str], figure: Figure | None) -> str:
    picture = _image(figure) if figure else ""
    return f"<div><p><b>{escape(name)}</b>: {'<br>'.join(map(escape, lines))}</p>{picture}</div>"


def _image(figure: Figure) -> str:
    data = base64.b64encode(rendered(figure, "png", dpi=100)).decode()
    return f'<img alt="picture" style="max-width: 100%" src="data:image/png;base64,{data}">'
