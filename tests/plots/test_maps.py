"""Maps, films and pictures of systems show what was measured, where it was measured."""

import dataclasses
import io
import tracemalloc

import numpy as np
import pytest
from helpers import cases
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.quiver import Quiver
from matplotlib.text import Text
from PIL import Image
from scipy import sparse
from scipy.spatial import cKDTree

import swpa_petsc as swpa
from swpa_petsc import plots

RING = swpa.Ring(6, 4, bias=0.5)


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def arrows_of(figure):
    [arrows] = figure.findobj(Quiver)
    return arrows


def lattice(points, contacts):
    """Sites at `points`, with a bond where they are 1 apart, and a lead on each mask of `contacts`."""
    pairs = cKDTree(points).query_pairs(1.01, output_type="ndarray")
    hops = sparse.csr_matrix((-np.ones(len(pairs)), pairs.T), (len(points),) * 2)
    sites = sparse.identity(len(points), format="csr")
    leads = [swpa.Lead(sparse.eye(m.sum()), sparse.eye(m.sum()), sites[np.flatnonzero(m)]) for m in contacts]
    return swpa.System(hops + hops.T, leads, positions=points), pairs


def strip(length, width):
    points = np.mgrid[:length, :width].reshape(2, -1).T * 1.0
    return lattice(points, [points[:, 0] == 0, points[:, 0] == length - 1])


def invented(result, system, pairs, currents, orbitals, densities):
    """A result with given numbers (times, columns), for systems too large to run."""

    def table(indices):
        return np.column_stack([np.arange(len(indices)), 0 * indices - 1, 0 * indices, indices])

    ends = {"from": table(pairs[:, 0]), "to": table(pairs[:, 1])}
    return dataclasses.replace(
        result,
        currents=currents,
        densities=densities,
        observables={},
        current_labels=["I"] * len(pairs),
        density_labels=["n"] * len(orbitals),
        input={**result.input, "system": system.describe(), "currents": ends, "densities": table(orbitals)},
    )


def test_maps_show_the_measured_values(result):
    figure = plots.draw_map(result, 2)
    dots, arrows = figure.axes[0].collections
    order = np.lexsort(RING.positions.T[::-1])
    assert np.asarray(dots.get_array()) == pytest.approx(result.densities[1, order])
    assert sorted(np.hypot(arrows.U, arrows.V)) == pytest.approx(sorted(abs(result.currents[1, :6])))
    assert arrows.U.sum() > 0  # from the source on the left to the drain
    assert {"lead 0", "lead 1"} <= set(texts(figure))


@pytest.mark.parametrize("unit, per_energy", [(None, 1), ("eV", 243.4135)])  # e · 1 eV / ħ in µA
def test_the_sample_arrow_is_to_scale(result, unit, per_energy):
    figure = plots.draw_map(result.with_units(unit), 2)
    sample, text = figure.axes[0].artists[0].get_child().get_children()
    length = np.ptp(sample.get_children()[0].get_xy()[:, 0])
    assert length * arrows_of(figure).scale * per_energy == pytest.approx(float(text.get_text().split()[1]))
    assert text.get_text().endswith("µA" if unit else "energy/ħ")


def test_a_change_leaves_out_persistent_currents(result):
    shifted = dataclasses.replace(result, currents=result.currents + 1, densities=result.densities + 1)
    dots, arrows = plots.draw_map(shifted, 4, change=True).axes[0].collections
    plain = arrows_of(plots.draw_map(result, 4))
    assert np.hypot(arrows.U - plain.U, arrows.V - plain.V).max() < 2e-3
    assert dots.norm.vmin == -dots.norm.vmax == pytest.approx(-np.ptp(result.densities, axis=0).max(), 0.2)


def test_spins_add_up_and_repeats_do_not(result):
    device = np.kron([[0, 1], [1, 0]], np.eye(2))
    system = swpa.System(device, [swpa.Lead(0, 1, [1, 0, 0, 0])], positions=[0, 0, 1, 1])
    pairs, orbitals = np.array([(0, 2), (3, 1), (2, 0)]), np.array([0, 1, 2, 0])
    currents, densities = np.tile([0.5, -0.2, -0.5], (3, 1)), np.tile([0.1, 0.2, 0.4, 0.1], (3, 1))
    figure = plots.draw_map(invented(result, system, pairs, currents, orbitals, densities), 0)
    dots, arrows = figure.axes[0].collections
    assert [*dots.get_array(), *arrows.U] == pytest.approx([0.3, 0.4, 0.7])


@pytest.mark.parametrize("kind", ["square", "honeycomb", "half of the bonds"])
def test_gathered_arrows_add_up_to_the_current_of_the_wire(result, kind):
    system, pairs = strip(61, 23)
    if kind == "honeycomb":
        x, y = system.positions.T
        upper = np.column_stack([np.sqrt(3) * (x + y % 2 / 2), 1.5 * y])
        system, pairs = lattice(np.vstack([upper, upper - [0, 1]]), [])
    steps = np.diff(system.positions[pairs], axis=1)[:, 0]
    flow = np.where(abs(steps[:, 0]) > 0.1, np.sign(steps[:, 0]), 0)  # 1 along each row of bonds
    rows = len(np.unique(system.positions[pairs[flow != 0], 1].mean(axis=1)))
    if kind == "half of the bonds":
        pairs, flow = pairs[::2], flow[::2]
    made = invented(result, system, pairs, np.tile(flow, (3, 1)), np.arange(0), np.empty((3, 0)))
    arrows = arrows_of(plots.draw_map(made, 0))
    x = np.sort(arrows.X)
    cuts = np.split(arrows.U[np.argsort(arrows.X)], 1 + np.flatnonzero(np.diff(x) > 0.5 * np.diff(x).max()))
    assert 100 < arrows.N < 400
    assert [cut.sum() for cut in cuts[1:-1]] == pytest.approx([rows] * (len(cuts) - 2), rel=0.05)


def test_a_large_map_needs_no_square_array(result):
    system, pairs = strip(300, 100)
    x, y = system.positions.T
    densities = np.outer([0, 0.5, 1], x + 1000 * y)
    made = invented(result, system, pairs, np.ones((3, len(pairs))), np.arange(len(x)), densities)
    tracemalloc.start()
    [image] = plots.draw_map(made, 4).axes[0].images
    system.positions = None
    plots.draw_system(system)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < system.size**2 / 4
    pixels = image.get_array()
    assert image.get_extent() == pytest.approx([-0.5, 299.5, -0.5, 99.5])
    assert [pixels[0, 0], pixels[0, -1], pixels[-1, 0]] == [0, 299, 99000]


def test_leads_leave_at_right_angles():
    x, y = np.mgrid[:40, :12].reshape(2, -1)
    system, _ = lattice(np.column_stack([x, y]) * 1.0, [x == 39, (y == 0) & (x > 2) & (x < 8)])
    places = {text.get_text(): text.get_position() for text in plots.draw_system(system).axes[0].texts}
    assert places["lead 0"][0] > 39.5 and places["lead 0"][1] == pytest.approx(5.5)
    assert places["lead 1"][1] < -0.5 and places["lead 1"][0] == pytest.approx(5)


@pytest.mark.parametrize("device", [[[0.0]], np.zeros((5, 5)), np.ones((5, 5)), np.eye(4)[[1, 0, 3, 2]]])
def test_no_two_sites_of_a_drawn_system_coincide(device):
    lead = swpa.Lead(0, 1, np.eye(1, len(device)))
    axes = plots.draw_system(swpa.System(device, [lead] * 3)).axes[0]
    places = np.array([text.get_position() for text in axes.texts])
    assert len(places) == len(device) + 9
    assert cKDTree(places).query(places, 2)[0][:, 1].min() > 0.05


def test_small_systems_are_numbered():
    assert {"0", "8", "2:0"} <= set(texts(plots.draw_system(cases.system_of(cases.read("flux_three_leads")))))
    assert {"-2", "1", "6", "9"} <= set(texts(plots.draw_system(RING)))


def test_a_film_has_its_frames(result, tmp_path):
    film = plots.animate(result, tmp_path / "film.gif", change=True, seconds=1.5)
    assert (tmp_path / "film.gif").read_bytes() == film.gif
    image, reds = Image.open(io.BytesIO(film.gif)), []
    for k in range(image.n_frames):
        image.seek(k)
        red, _, blue = np.asarray(image.convert("RGB"), int)[: image.height // 2].T
        reds.append((abs(red - blue) > 30).sum())
    assert (image.n_frames, image.info["duration"]) == (3, 500)
    assert reds[0] < min(reds[1:])  # at first only the scale has colour


def test_a_map_looks_the_same_in_any_unit_of_energy(result):
    def dark_pixels(unit):
        scaled = dataclasses.replace(
            result, currents=result.currents * unit, info={**result.info, "energy_unit": unit}
        )
        figure = plots.draw_map(scaled, 2)
        FigureCanvasAgg(figure).draw()
        pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3].max(axis=2) < 40
        return pixels[len(pixels) // 5 :]  # below the key, whose text differs

    usual = dark_pixels(1.0)
    assert (dark_pixels(1e-21) != usual).sum() < 0.02 * usual.sum()


def test_a_map_takes_the_last_time_to_rounding(result):
    assert "t = 4 ħ/energy" in texts(plots.draw_map(result, np.nextafter(4, 5)))
