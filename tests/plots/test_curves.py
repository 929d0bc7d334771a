"""Curves and spectra have the right numbers and labels, go into any axes, and show in notebooks."""

import base64
import dataclasses
import io
import re

import numpy as np
import pytest
from helpers import launch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import swpa_petsc as swpa
from swpa_petsc import plots

RING = swpa.Ring(6, 4, bias=0.5)


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_each_quantity_has_its_axis_and_unit(result):
    figure = plots.draw_result(result.with_units("eV"))
    labels = [axes.get_ylabel() for axes in figure.axes]
    assert labels == ["current (µA)", "density (electrons)", "charge passed (e)"]
    assert figure.axes[-1].get_xlabel() == "time (fs)"
    assert figure.axes[0].lines[0].get_xydata() == pytest.approx(
        np.column_stack([0.6582120 * result.times, 243.4135 * result.currents[:, 0]]), rel=1e-6
    )


def study_of(sizes, seconds):
    errors = np.geomspace(1e-2, 1e-5, len(sizes))
    numbers = errors, "modes", np.array(sizes), np.array(seconds), errors, errors
    return swpa.Convergence("tol", *numbers, None, None, None, "", [])


def test_every_picture_goes_into_given_axes(result):
    pictures = [
        (plots.draw_system, RING),
        (plots.draw_bands, RING),
        (plots.draw_transmission, RING, [0.0, 1.0]),
        (plots.draw_result, result),
        (plots.draw_map, result, 2),
        (plots.draw_convergence, study_of([1, 2], [1, 2])),
    ]
    figure = Figure()
    for axes, (draw, *arguments) in zip(figure.subplots(6), pictures):
        assert draw(*arguments, ax=axes) is figure
        assert axes.has_data()
    first, second = Figure().subplots(2)
    assert plots.draw_system(RING, axes=first) is plots.draw_map(result, 2, False, second) is first.figure
    with pytest.raises(swpa.InputError, match="3 panel"):
        plots.draw_result(result, ax=[first, second])


def test_results_can_be_laid_over_one_another(result):
    axes = Figure().subplots()
    for _ in range(2):
        figure = plots.draw_result(result, ax=axes)
    assert [len(panel.lines) for panel in figure.axes] == [16, 12, 2]


@pytest.mark.parametrize("ratio", [1.02, 4, 30, 200])
def test_the_ticks_of_a_study_stay_apart(ratio):
    figure = plots.draw_convergence(study_of([1170, 1170 * ratio], [0.0213, 0.0213 * ratio]))
    FigureCanvasAgg(figure).draw()
    for axes in figure.axes:
        low, high = axes.get_xlim()
        labels = [t for t in axes.get_xticklabels(which="both") if low <= t.get_position()[0] <= high]
        boxes = [label.get_window_extent() for label in labels if label.get_text()]
        assert len(boxes) > 1
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_spectra_mark_mu():
    chain = swpa.System([[0.0]], [swpa.Lead(0, -1, -1, bias=0.7), swpa.Lead(0, -1, -1, mu=0.5)])
    curve, *marks = plots.draw_transmission(chain, mu=0.1, units="2 eV").axes[0].lines
    assert curve.get_ydata() == pytest.approx(1.0 * (abs(curve.get_xdata()) < 4), abs=1e-6)
    assert [mark.get_xdata()[0] for mark in marks] == pytest.approx([0.2, 1.0])
    [axes] = plots.draw_bands(chain, mu=0.1).axes
    band, *marks = axes.lines
    assert band.get_ydata() == pytest.approx(-2 * np.cos(band.get_xdata()))
    assert [mark.get_ydata()[0] for mark in marks] == [0.1, 0.5]


def test_results_systems_and_studies_display_themselves(result):
    warned = dataclasses.replace(result, warnings=["1 < 2"])
    assert "1 &lt; 2" in warned._repr_html_()
    for thing in (warned, RING, study_of([1, 2], [1, 2])):
        [data] = re.findall('base64,([^"]*)', thing._repr_html_())
        assert Image.open(io.BytesIO(base64.b64decode(data))).width > 300


def test_matplotlib_loads_late_and_pyplot_never():
    program = """
import sys, swpa_petsc as swpa
assert "matplotlib" not in sys.modules
assert swpa.plots.draw_system(swpa.Ring(6, 4))._repr_png_().startswith(b"\\x89PNG")
assert "matplotlib.pyplot" not in sys.modules
"""
    launch.python("-c", program)


def test_a_spectral_function_integrates_to_one_in_the_unit_on_its_axis():
    green = swpa.green(RING, np.linspace(0, 20, 81), [0], tol=1e-2, units="2.7 eV")
    energies = np.linspace(-5, 5, 101)
    figure = plots.draw_green(green, energies=energies)
    assert "spectral function (1/eV)" in texts(figure)
    shown = figure.axes[0].collections[0].get_array().reshape(101, 81)
    assert shown[:, 40].sum() * 0.27 == pytest.approx(1, abs=0.03)
