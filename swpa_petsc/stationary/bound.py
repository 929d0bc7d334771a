"""The energies of all bound states: those that do not reach to infinity.

In a gap that is common to all leads, H has only these states. A range of energies there is filtered by the
rational function φ = 1/(1 + x^2n) of x = (H − centre)/radius, whose poles lie on a circle, and Rayleigh–Ritz
in the vectors x^p √φ · probes gives all levels in the range at once. This is a contour-integral eigensolver,
after Sakurai and Sugiura (J. Comput. Appl. Math. 159, 2003).

Inside the bands, a state is bound only if no open channel couples to it. Those are the roots of E − H − Σ(E)
on the orbitals that the open channels leave alone. The thresholds below are empirical.

`poles.py` can find the same levels, but one at a time, and so is much slower where they are many.
"""

import numpy as np

from ..errors import RunError
from ..leads.spectrum import surface_spectrum
from ..numerics.arrays import Array
from ..numerics.panels import between, graded
from .open_matrix import adjoint
from .resolvent import Resolvent

_MARGIN = 1e-10  # in energy units: states closer than this to a band are not looked for
_MARGIN_NOISES = 1e5  # nor those closer than so many noises of a general wire
_EDGE_RANGE = 0.02  # in hoppings: the range about a rough band edge in which the bands are refined

# The search in gaps. Energies are in the energy unit, and x is in radii.
_NODES = 12  # poles of φ on the upper half circle
_POWERS = 4  # of x that are applied to each probe
_PROBES = 24  # at first; a degenerate level gets four times as many, again and again
_CUT = 0.4871  # where a crowded range is cut: near the middle, but not on it, where symmetry puts levels
_NARROW, _NARROWEST = 1e-6, 1e-9  # ranges that get more probes instead of a cut, and that are not cut at all
_TIE_BREAK = 1e-13 * np.pi  # a level on a cut belongs to the range above, wherever rounding puts it
_RADIUS_NOISE, _LEAD_NOISES, _UNIT_NOISE = (
    1e-13,
    30,
    1e-14,
)  # the energies by which rounding blurs the overlaps
_NEGATIVE_NORMS = 10  # an overlap's most negative eigenvalue shows its noise too, within this safety factor
_LEAST_WEIGHT = 100  # noises: the weight on the probes that a true state has at least
_FARTHEST_X = 1.05  # a little more than the range, so that a level on its end is kept
_LARGEST_VARIANCE = 1e-3  # of x, in a true state; a mere mixture of levels has more
_CLUSTER_X = 0.2  # as many levels as probes within this may hide further ones

# The search in bands.
_DENSEST = 2000  # orbitals up to which it is done
_SPECTRUM_ORDER = 12  # of the quadrature with which the end states of the wires are found
_UNCOUPLED = 1e-10  # a coupling to the open channels that counts as none
_ROOT_ACCURACY = 1e-14
_SAME_ROOT, _DEGENERATE = 1e-9, 1e-8  # roots that are looked at once, and that count as one level
_HEIGHT = 1e-9  # above the real axis, from which the states at one energy are counted
_FAINTEST = 1e-3  # the weight in the region from which such a state counts


def bound_energies(resolvent: Resolvent, embedded: bool) -> Array:
    """Return the rising poles of G in the gaps common to all leads; with `embedded` also in their bands."""
    low, high = resolvent.bounds()
    margin = max(_MARGIN * resolvent.unit, _MARGIN_NOISES * resolvent.lead_noise)
    edges, found = _gap_edges(resolvent), []
    for start, end in between(np.r_[low - resolvent.unit, edges, high + resolvent.unit]):
        if end - start > 4 * margin and not _is_open(resolvent, (start + end) / 2):
            towards = [(edge, 0.0) for edge in (start, end) if edge in edges]
            found += _in_gap(resolvent, graded(start + margin, end - margin, towards, np.inf))
    return np.sort(found + (_embedded(resolvent, margin) if embedded else []))


def _is_open(resolvent: Resolvent, energy: float) -> bool:
    """Return whether any channel is open at this energy."""
    return bool(resolvent.open_channels(np.array([energy]))[0])


def _gap_edges(resolvent: Resolvent) -> Array:
    """Return the thresholds next to which a wire has no open channel. Only these are located to rounding."""
    edges = [np.empty(0)]
    for terminal in resolvent.terminals:
        wire = terminal.wire
        rough, reach = wire.bands_between([], []).gap_edges, _EDGE_RANGE * wire.scale
        edges.append(wire.bands_between(rough - reach, rough + reach).gap_edges + terminal.lift)
    return np.unique(np.concatenate(edges))


def _in_gap(resolvent: Resolvent, ranges: Array) -> list[float]:
    """Return the levels in the `ranges` (n, 2) of a gap.

    Each range is cut until the probes outnumber its states. If those are degenerate, it gets more probes.
    """
    unit, size = resolvent.unit, resolvent.size
    pending = [(start, end, min(_PROBES, size)) for start, end in ranges]
    found: list[float] = []
    while pending:
        start, end, probes = pending.pop()
        width = end - start
        levels, crowded = _ritz_values(resolvent, (start + end) / 2, width / 2, probes)
        degenerate = width < _NARROW * unit or _largest_cluster(levels, _NARROW * width) >= probes
        if not crowded or (probes == size and width < _NARROWEST * unit):
            shifted = levels + _TIE_BREAK * unit
            found += list(levels[(shifted >= start) & (shifted < end)])
        elif probes < size and degenerate:
            pending.append((start, end, min(4 * probes, size)))
        else:
            cut = start + _CUT * width
            pending += [(start, cut, probes), (cut, end, probes)]
    return found


def _ritz_values(resolvent: Resolvent, centre: float, radius: float, count: int) -> tuple[Array, bool]:
    """Return the levels within `radius` of `centre` that `count` probes see, and whether more may hide there.

    The moments ⟨probes|x^k φ|probes⟩ are sums over the poles of φ.
    """
    rng = np.random.default_rng(0)
    probes, _ = np.linalg.qr(rng.normal(size=(resolvent.size, count, 2)) @ [1, 1j])
    x = np.exp(1j * np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    greens = np.array(
        [adjoint(probes) @ solve(probes, False) for solve in resolvent.solvers(centre + radius * x)]
    )
    half = np.tensordot(x ** np.arange(1, 2 * _POWERS + 2)[:, None], greens, 1) * radius / (2 * _NODES)
    moments = half + adjoint(half)
    overlap, position, square = (
        np.block([[moments[p + q + k] for q in range(_POWERS)] for p in range(_POWERS)]) for k in range(3)
    )
    norms, vectors = np.linalg.eigh(overlap)
    blur = _RADIUS_NOISE * radius + _LEAD_NOISES * resolvent.lead_noise + _UNIT_NOISE * resolvent.unit
    noise = max(blur * np.abs(greens).max(), -_NEGATIVE_NORMS * norms[0])
    frame = vectors[:, norms > noise] / np.sqrt(norms[norms > noise])
    values, rotation = np.linalg.eigh(adjoint(frame) @ position @ frame)
    states = frame @ rotation
    weights = (np.abs(overlap[:count] @ states) ** 2).sum(axis=0)
    variances = (states.conj() * (square @ states)).sum(axis=0).real - values**2
    true = (weights > _LEAST_WEIGHT * noise) & (np.abs(variances) < _LARGEST_VARIANCE)
    values = values[true & (np.abs(values) < _FARTHEST_X)]
    exhausted = frame.shape[1] > (_POWERS - 1) * count
    crowded = exhausted or (count < resolvent.size and _largest_cluster(values, _CLUSTER_X) >= count)
    return centre + radius * values, crowded


def _largest_cluster(values: Array, width: float) -> int:
    """Return the most of the rising `values` that lie within one range of this `width`."""
    return int((np.searchsorted(values, values + width) - np.arange(len(values))).max(initial=0))


def _embedded(resolvent: Resolvent, margin: float) -> list[float]:
    """Return the bound levels inside the bands and on their thresholds.

    Between thresholds and poles of Σ, the eigenvalues of E − H − Σ(E) rise with E, so each change of sign is
    one root.
    """
    if resolvent.size > _DENSEST:
        raise RunError(
            f"States inside the bands are found with dense matrices, for up to {_DENSEST} orbitals; "
            f"this device has {resolvent.size}. Use embedded=False."
        )
    thresholds = resolvent.thresholds()
    poles = [
        surface_spectrum(x.wire, [], x.wire.scale, _SPECTRUM_ORDER).levels + x.lift
        for x in resolvent.terminals
    ]
    points = np.unique(np.concatenate([thresholds, *poles]))
    found = []
    for start, end in between(points):
        if end - start > 4 * margin and _is_open(resolvent, (start + end) / 2):
            found += _roots(resolvent, start + 2 * margin, end - 2 * margin)
    # That search skips the points themselves, where symmetry likes to put a state.
    for energy in points[np.diff(points, prepend=-np.inf) > 4 * margin]:
        if _is_open(resolvent, energy) or np.abs(thresholds - energy).min() < margin:
            found += [energy] * _states_at(resolvent, energy)
    return found


def _confined(resolvent: Resolvent, energy: float) -> tuple[Array, Array]:
    """Return the dense E − H − Σ, and a basis (size, n) of the vectors that no open channel couples to."""
    exits = np.zeros((len(resolvent.border), resolvent.size), complex)
    for terminal in resolvent.terminals:
        [roots], [vectors] = terminal.wire.eigenchannels(np.array([energy - terminal.lift]))
        exits[terminal.rows, terminal.orbitals] = adjoint(np.where(roots > 0, vectors, 0)) @ terminal.coupling
    _, sizes, right = np.linalg.svd(exits)
    rank = int((sizes > _UNCOUPLED * resolvent.unit).sum())
    matrix = energy * np.eye(resolvent.size) - resolvent.hamiltonian.toarray().astype(complex)
    self_energy = adjoint(resolvent.border) @ resolvent.surface_green(energy) @ resolvent.border
    matrix[np.ix_(resolvent.touched, resolvent.touched)] -= self_energy
    return matrix, adjoint(right[rank:])


def _roots(resolvent: Resolvent, start: float, end: float) -> list[float]:
    """Return the bound levels from `start` to `end`, between which Σ is smooth."""
    from scipy.optimize import brentq

    unit = resolvent.unit

    def eigenvalues(energy: float) -> Array:
        """Return those of E − H − Σ on the confined vectors, padded to a fixed number."""
        matrix, basis = _confined(resolvent, energy)
        values = np.linalg.eigvalsh(adjoint(basis) @ matrix @ basis)
        return np.pad(values, (0, resolvent.size - len(values)), constant_values=np.inf)

    first, last = eigenvalues(start), eigenvalues(end)
    roots = np.sort(
        [
            brentq(lambda e, k=k: eigenvalues(e)[k], start, end, xtol=_ROOT_ACCURACY * unit, disp=False)
            for k in np.flatnonzero((first < 0) & (last > 0) & np.isfinite(last))
        ]
    )
    found: list[float] = []
    for energy in roots[np.diff(roots, prepend=-np.inf) > _SAME_ROOT * unit]:
        count = int((np.abs(roots - energy) < _DEGENERATE * unit).sum())
        matrix, basis = _confined(resolvent, energy)
        if basis.shape[1] < resolvent.size:  # a root is a state only if H does not take it out of the basis
            sizes = np.linalg.svd(matrix @ basis, compute_uv=False)
            count = min(count, int((sizes < _DEGENERATE * unit).sum()))
        found += [energy] * count
    return found


def _states_at(resolvent: Resolvent, energy: float) -> int:
    """Return the number of poles of G at `energy`."""
    height = _HEIGHT * resolvent.unit
    [solve] = resolvent.solvers(np.array([energy + 1j * height]))
    weights = np.linalg.svd(height * solve(np.eye(resolvent.size), False), compute_uv=False)
    return int((weights > _FAINTEST).sum())
