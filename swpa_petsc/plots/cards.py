"""How a notebook shows a system, a result, a study or a Green function: a few facts and a picture in HTML."""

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
from .figures import SCREEN_DPI, data_uri, rendered
from .layout import FEW_SITES
from .maps import draw_map
from .quantities import display_unit
from .systems import draw_system
from .traces import draw_convergence, draw_result

# How the entries of `result.info` are shown.
_INFO_FORMATS = {"basis": "{} basis", "modes": "{} modes", "tol": "tol = {:g}", "seconds": "{:.1f} s"}


@singledispatch
def card(thing: object) -> str:
    """Return the HTML that shows an object, by its class."""
    return f"<pre>{escape(repr(thing))}</pre>"


@card.register
def _system_card(system: System) -> str:
    """Return the sizes of the device and the leads, and their picture."""
    device = (
        f"{_count(system.size, 'orbital')}, {_count(len(system.drives), 'drive')}, spin factor {system.spin}"
    )
    leads = [
        f"lead {k}: {_count(lead.size, 'orbital')} a cell{'' if lead.bias is None else ', biased'}"
        for k, lead in enumerate(system.leads)
    ]
    return _html(type(system).__name__, [device, "; ".join(leads) or "no leads"], draw_system(system))


@card.register
def _result_card(result: Result) -> str:
    """Return what was measured and how, the warnings, and a picture."""
    info, times = result.info, result.times
    counts = [
        _count(result.currents.shape[1], "current"),
        _count(result.densities.shape[1], "density", "densities"),
        _count(len(result.observables), "observable"),
    ]
    measured = f"{', '.join(counts)} at {_count(len(times), 'time')}"
    if len(times):
        measured += f" up to {display_unit(result.physical_units, TIME).text(times[-1])}"
    method = ", ".join(form.format(info[key]) for key, form in _INFO_FORMATS.items() if key in info)
    lines = [measured, method, *(f"Warning: {message}" for message in result.warnings)]
    if not info.get("finished", True):
        lines.append("This run is not finished.")
    return _html("Result", lines, _result_picture(result))


def _result_picture(result: Result) -> Figure | None:
    """Draw the curves of a result. For a whole device they would be too many, so map its largest change."""
    if not len(result.times) or not (result.labels() or result.feedback.size):
        return None
    columns = max(result.densities, result.currents, key=np.size)
    if columns.shape[1] > FEW_SITES and len(result.times) > 1:
        changes = [np.linalg.norm(row - columns[0]) for row in columns]
        with suppress(InputError):  # without positions, or measured in the leads
            return draw_map(result, result.times[np.argmax(changes)], change=True)
    return draw_result(result)


@card.register
def _study_card(study: Convergence) -> str:
    """Return the table of a convergence study, and the picture of its errors."""
    return f"<pre>{escape(str(study))}</pre>{_image(draw_convergence(study))}"


@card.register
def _green_card(green: Green) -> str:
    """Return the times and orbitals, the warnings, and the spectrum unless the times are too few for one."""
    figure = None
    with warnings.catch_warnings(), suppress(ToleranceWarning, InputError):
        warnings.simplefilter("error", ToleranceWarning)
        figure = draw_green(green)
    measured = f"{_count(len(green.times), 'time')}, orbitals {', '.join(green.labels)}"
    return _html("Green", [measured, *(f"Warning: {message}" for message in green.warnings)], figure)


def _count(number: int, singular: str, plural: str = "") -> str:
    """Return a text such as "1 orbital" or "2 orbitals"."""
    return f"{number} {singular if number == 1 else plural or singular + 's'}"


def _html(name: str, lines: Sequence[str], figure: Figure | None) -> str:
    """Return a card with a name in bold, some lines of plain text, and the figure if there is one."""
    picture = _image(figure) if figure else ""
    return f"<div><p><b>{escape(name)}</b>: {'<br>'.join(map(escape, lines))}</p>{picture}</div>"


def _image(figure: Figure) -> str:
    """Return an HTML image of the figure."""
    source = data_uri(rendered(figure, "png", SCREEN_DPI), "png")
    return f'<img alt="picture" style="max-width: 100%" src="{source}">'
