"""The integral over scattering states at real energies, at a cost that hardly grows as resonances narrow.

A panel is halved until two things are smooth on it: the integrand, and the Green function between the probes
of `waves.py`. Smooth means that the last terms of the Legendre series through the panel's nodes are small.
A narrow resonance can slip between the nodes of the integrand, but not between those of the probes, where its
pole is as strong as that of a broad one. Once a pole is suspected, `poles.py` locates it, and the panels are
laid out anew with it as an anchor (see `nodes.py`). The ratios below are empirical.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from ..leads.wires import ROUNDING
from ..linalg.ranks import Communicator, shared_out
from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .band_edges import edge_rule, edge_samples
from .channels import Channels
from .clusters import MARGIN, Pole
from .nodes import Anchor, EnergyPanel, Nodes, lay_out
from .open_system import OpenSystem
from .poles import NEARBY, PoleFinder
from .sea import half_full_within
from .terminals import Occupations
from .waves import Probed, Selection, Waves, waves_at

ORDER = 16  # the usual number of nodes in a panel
_OVERHANG = 0.1  # of the range: a threshold this far outside it still anchors the panels at its end
_AT_ONCE = 64  # panels that are sampled together, unless their integrand has more than
_MOST_VALUES = 2**20  # values

# An integral that needs more panels than this is given up.
_PANELS_PER_FEATURE, _PANELS_PER_INTERVAL = 200, 20
_LEAST_FEATURES, _ORBITALS_PER_FEATURE = 5, 10  # which count beside the thresholds and poles

# The judgement of a panel.
_OWN_SHARE = 0.1  # of tol: the error that a panel may have relative to its own size
_POLE_TAIL = 10  # a pole inside a panel gives the last terms of the series about this many times its weight
_ROUGHEST = 1e-4  # the most that those terms of the probes may be, however large tol is
_ENERGY_NOISE = 8 * ROUNDING  # relative: by how much rounding moves a node against a threshold
_MIXING = 30  # of a wire's noise: over the distance to a threshold, by how much its waves mix there
_NOISIEST = 0.03  # the most of an integrand that is ever put down to rounding
_FINEST = 1e-13  # in energy units: a panel without a projection is not halved below this span
_FINEST_OF_ENERGY = 100 * ROUNDING  # nor below this share of its energy
_FINEST_OF_OFFSET = 1e3 * ROUNDING  # the like for a panel with a projection, relative to its offsets

# The suspicion of a pole.
_SHARP = 30  # a pole is looked for if its width, and the misfit, are below the panel's span over this
_BESIDE = 8  # and if it lies at most the span over this outside the panel
_WORTH_ANCHORING = 50  # a pole that needs no projection is kept if its width is below the span over this
_SAME_POLE = 30  # noises, within which a suspicion is put down to a known pole with a projection


class Integrand(NamedTuple):
    """A `function` from waves to values (nodes, components), with the `selection` of waves that it needs.

    If the selection allows blocks, the values of the blocks are added.
    """

    function: Callable[[Waves], Array]
    selection: Selection = Selection()


class PanelIntegral(NamedTuple):
    """The integral `values` = nodes.weights · integrand over one panel, and what is known of its quality."""

    nodes: Nodes
    values: Array
    error: float = 0.0  # that rounding may have left
    resolved: bool = True  # if not, the panel must be halved
    poles: Sequence[Pole] = ()  # that were found on it


class EnergyIntegral(NamedTuple):
    """An integral by its `panels`, and the error that rounding may leave in a narrow level's filling."""

    panels: Sequence[PanelIntegral] = ()
    filling_error: float = 0.0

    @property
    def error(self) -> float:
        """The error that rounding may leave in the total."""
        return sum(panel.error for panel in self.panels)

    def total(self, size: int) -> Array:
        """Return the sum over the panels, whose values have `size` components."""
        return sum((panel.values for panel in self.panels), np.zeros(size))

    def nodes(self) -> Nodes:
        """Return the whole rule. It serves any other integrand that is as smooth."""
        return Nodes.joined([panel.nodes for panel in self.panels])


class RealAxis:
    """Integrals over the rising `intervals` (n, 2), inside which the Fermi functions are smooth.

    No pole is missed that has more than the weight `tol` in the region. The `poles` that one integral finds
    serve the next, and `solved` counts the energies of all. The ranks of `world` share the panels, each of
    which has `order` nodes. With `every_bound_state`, the poles hold all states of a degenerate level.
    With `up_to_edges`, the intervals themselves keep clear of what cannot be resolved at band edges.
    """

    def __init__(
        self,
        system: OpenSystem,
        intervals: Array,
        occupations: Occupations,
        tol: float,
        world: Communicator | None = None,
        *,
        order: int = ORDER,
        every_bound_state: bool = False,
        up_to_edges: bool = False,
    ) -> None:
        self._system = system
        self._intervals = intervals
        self._occupations = occupations
        self._tol = tol
        self._world = world
        self._order = order
        self.poles: list[Pole] = []
        self.solved = 0
        sharp = [fermi.mu for fermi in occupations.in_use(system.terminals) if fermi.kT < tol * system.unit]
        self._steps = np.unique(np.array(sharp)[:, None] - system.offsets)  # where a Fermi function jumps

        low, high = float(intervals[0, 0]), float(intervals[-1, 1])
        nearby = max(_OVERHANG * (high - low), NEARBY * system.unit)
        thresholds = system.thresholds(low - nearby, high + nearby)
        self._thresholds = thresholds[np.diff(thresholds, prepend=-np.inf) > _FINEST * system.unit]
        margin = max(_OVERHANG * (high - low), system.clearance)
        inside = self._thresholds[(self._thresholds >= low - margin) & (self._thresholds <= high + margin)]
        self._anchors = [Anchor(energy, power=2) for energy in inside.tolist()]
        self._edges: set[Anchor] = set()  # the anchors at band edges of general wires
        if len(inside) and not up_to_edges:
            at_edge = np.abs(system.nearest_edge(inside) - inside) < system.clearance
            self._edges = {anchor for anchor, is_edge in zip(self._anchors, at_edge) if is_edge}
        self._finder = PoleFinder(system, self._thresholds, self._fillings, every_bound_state)

    def _fillings(self, energy: float) -> Array:
        """Return the fillings of the channels that are open at one energy."""
        channels = Channels(self._system, np.array([energy]))
        table = np.array([fermi(energy + self._system.offsets) for fermi in self._occupations.reservoirs])
        return table[channels.reservoirs, channels.rungs] if table.size else table

    def integrate(self, integrand: Integrand, accuracy: float) -> EnergyIntegral:
        """Return the integral, with each panel within `accuracy` or a small part of its own size."""
        known: dict[EnergyPanel, PanelIntegral] = {}
        done: list[EnergyPanel] = []
        pending, at_once = self._first_panels(), 1
        ranks = self._world.size if self._world else 1
        while pending:
            new = [panel for panel in pending if panel not in known]
            count = max(math.ceil(len(new) / at_once), min(ranks, len(new)))
            tasks = [partial(self._integrals, new[k::count], integrand, accuracy) for k in range(count)]
            results = shared_out(self._world, tasks) if self._world else [task() for task in tasks]
            for k, integrals in enumerate(results):
                known |= zip(new[k::count], integrals)
                fitting = _MOST_VALUES // (self._order * integrals[0].values.size + 1)
                at_once = min(max(fitting, 1), _AT_ONCE)
            self.solved += len(new) * self._order
            self._require_progress(len(known), pending)
            new_anchors = [self._adopt(known[panel].poles) for panel in new]
            if any(new_anchors):
                pending, done = self._first_panels(), []
                continue
            done += [panel for panel in pending if known[panel].resolved]
            rough = [panel for panel in pending if not known[panel].resolved]
            pending = self._cut_at_clearance([x for p in rough for x in p.cut_at((p.start + p.end) / 2)])
        return EnergyIntegral([known[panel] for panel in done], self._filling_error())

    def search(self) -> list[Pole]:
        """Return all narrow resonances and bound states, by an integral that resolves only the probes."""
        no_waves = Selection(rungs=np.zeros(self._system.count, bool))
        self.integrate(Integrand(lambda waves: np.empty((len(waves.states), 0)), no_waves), self._tol)
        return self.poles

    def _filling_error(self) -> float:
        """Return the error that rounding may leave in the filling of the narrow levels that were found.

        It moves them against each other, and against a step of a Fermi function.
        """
        errors = [0.0]
        for pole in self.poles:
            gaps = np.abs(pole.above(self._steps))
            gaps = gaps[gaps > half_full_within(self._system, self._tol)]
            # The share of a Lorentzian that may cross the step. One within its noise may cross whole.
            angles = np.arctan2(pole.width, gaps - pole.noise) - np.arctan2(pole.width, gaps)
            crossing = float(angles.max(initial=0)) / np.pi if pole.width > 0 else 0.0
            errors.append(pole.filling_error + crossing)
        return min(max(errors), 1.0)

    def _require_progress(self, count: int, pending: Sequence[EnergyPanel]) -> None:
        """Raise an error if `count` panels are more than the system's features can explain."""
        features = _LEAST_FEATURES + len(self.poles) + len(self._anchors)
        features += len(self._system.device_orbitals) // _ORBITALS_PER_FEATURE
        if count > _PANELS_PER_FEATURE * features + _PANELS_PER_INTERVAL * len(self._intervals):
            place = np.median([panel.nodes(1).energies[0] for panel in pending])
            raise RunError(
                f"The waves from the leads cannot be integrated near E = {place:.9g}. "
                "Move the leads' mu away from there, or take a larger tol."
            )

    def _adopt(self, poles: Sequence[Pole]) -> bool:
        """Keep those poles of one cluster that are new, and return whether the panels change."""
        new = []
        for pole in poles:
            # The panels of a threshold also resolve a plain resonance that overlaps it.
            to_threshold = np.abs(self._thresholds - pole.energy).min(initial=np.inf)
            needed = to_threshold > 3 * pole.reach or not pole.width or pole.projection
            if needed and not any(_stands_for(old, pole) for old in self.poles):
                new.append(pole)
        anchors = [pole for pole in new if pole.reach]

        def is_covered(old: Pole) -> bool:
            """Return whether the panels of a new pole also resolve this broad one at the same place."""
            return not old.projection and any(abs(pole.above(old.energy)) < old.reach for pole in anchors)

        self.poles = [old for old in self.poles if not is_covered(old)] + new
        return bool(anchors)

    def _first_panels(self) -> list[EnergyPanel]:
        """Return panels that cover the intervals, anchored at the thresholds and the known poles."""
        anchors = [self._anchor(pole) for pole in self.poles if pole.reach]
        return self._cut_at_clearance(list(lay_out([*self._anchors, *anchors], self._intervals)))

    def _anchor(self, pole: Pole) -> Anchor:
        """Return a pole's anchor. A lone level within rounding of a step is put on it, as in `sea.py`."""
        anchor = Anchor(pole.energy, pole.residual, 1, pole.reach, pole.projection)
        gaps, within = np.abs(pole.above(self._steps)), half_full_within(self._system, self._tol)
        if pole.projection and gaps.min(initial=np.inf) <= within:
            step = float(self._steps[gaps.argmin()])
            if sum(abs(other.above(step)) <= within for other in self.poles) == 1:
                return anchor._replace(energy=step, residual=0.0)
        return anchor

    def _cut_at_clearance(self, panels: Sequence[EnergyPanel]) -> list[EnergyPanel]:
        """Return the panels, each cut at the clearance of a band edge if a node would be closer than that."""
        clearance, parts = self._system.clearance, []
        rim = math.sqrt(clearance)
        for panel in panels:
            crosses = panel.anchor in self._edges and panel.start < rim < panel.end
            too_close = crosses and abs(panel.nodes(self._order).offsets[0]) < clearance
            parts += panel.cut_at(rim) if too_close else [panel]
        return parts

    def _sample(self, integrand: Integrand, nodes: Nodes) -> tuple[Array, Probed]:
        """Return the integrand (nodes, components) and the probes at the nodes."""
        values, probes = [], []
        for batch in self._system.batches(len(nodes.energies)):
            blocks = waves_at(self._system, nodes.part(batch), integrand.selection)
            waves, probed = next(blocks)
            values.append(sum((integrand.function(more) for more, _ in blocks), integrand.function(waves)))
            probes.append(probed)
        return np.concatenate(values), Probed.joined(probes)

    def _integrals(
        self, panels: Sequence[EnergyPanel], integrand: Integrand, accuracy: float
    ) -> list[PanelIntegral]:
        """Return the integral over each panel. All that are clear of band edges are sampled together."""
        clearance = self._system.clearance
        found, plain = {}, {}
        for panel in panels:
            if panel.anchor in self._edges and panel.end <= math.sqrt(clearance):
                samples = edge_samples(panel, clearance)
                values, _ = self._sample(integrand, samples)
                rule = edge_rule(panel, clearance, values)
                node = samples.part(slice(1))._replace(weights=np.array([rule.weight]))
                found[panel] = PanelIntegral(node, rule.weight * values[0], rule.error)
            else:
                plain[panel] = panel.nodes(self._order)
        if plain:
            values, probed = self._sample(integrand, Nodes.joined(list(plain.values())))
            shares = zip(*(np.split(column, len(plain)) for column in (values, *probed)))
            for (panel, nodes), (own, green, noise) in zip(plain.items(), shares):
                found[panel] = self._judged(nodes, own, Probed(green, noise), accuracy)
        return [found[panel] for panel in panels]

    def _judged(self, nodes: Nodes, values: Array, probed: Probed, accuracy: float) -> PanelIntegral:
        """Return the integral of the `values` at a panel's nodes, with the verdict whether it is resolved."""
        system, tol = self._system, self._tol
        integral, energy = nodes.weights @ values, nodes.energies[0]
        # Both become functions of the rule's own variable on [−1, 1], whose integrals are the panel's.
        _, plain_weights = quadrature.gauss(np.array([[-1.0, 1]]), self._order)
        slopes = (nodes.weights / plain_weights)[:, None]
        values, green = values * slopes, probed.green * slopes

        # Rounding moves energies, which shows close to a pole or a threshold.
        shift = _ENERGY_NOISE * (system.unit + abs(energy)) + _MIXING * system.lead_noise
        to_threshold = np.abs(self._thresholds[:, None] - nodes.energies).min(initial=np.inf)
        noise = min(3 * probed.noise.max() + shift / max(to_threshold, shift), _NOISIEST)
        size = np.abs(values).max(initial=0)
        error = np.abs(quadrature.last_terms(values)).max(initial=0)
        roughness = np.abs(quadrature.last_terms(green)).max()
        smooth = roughness <= min(_POLE_TAIL * tol, _ROUGHEST) + noise * np.abs(green).max()
        if smooth and error <= accuracy + (_OWN_SHARE * tol + noise) * size:
            # The rule is far better than its series, unless rounding is what remains: that averages out.
            return PanelIntegral(nodes, integral, 0.0 if error <= accuracy + tol * size else error / 3)

        finest = max(_FINEST * system.unit, _FINEST_OF_ENERGY * abs(energy))
        if nodes.projections[0]:
            finest = _FINEST_OF_OFFSET * np.abs(nodes.offsets).max()
        if np.ptp(nodes.offsets) > finest:
            poles = () if smooth else self._hidden_poles(nodes, green)
            return PanelIntegral(nodes, integral, resolved=False, poles=poles)
        # The panel cannot be halved. A pole that it may hide is an error, unless it is known to lie there.
        if not smooth and not any(not p.reach and abs(p.above(energy)) < p.noise for p in self.poles):
            error += min(roughness / _POLE_TAIL, 1)
        return PanelIntegral(nodes, integral, error)

    def _hidden_poles(self, nodes: Nodes, green: Array) -> Sequence[Pole]:
        """Return the new poles that make the probes `green` rough on a panel, if a single place explains it.

        If one pole z near the axis makes G rough, then (E − z) G is smooth, and its last terms give z.
        """
        middle, span = nodes.offsets.mean(), np.ptp(nodes.offsets)
        tail = quadrature.last_terms(green)
        moment = quadrature.last_terms(green * ((nodes.offsets - middle)[:, None] / span))
        z = np.vdot(tail, moment) / np.vdot(tail, tail)  # from the middle, in spans
        misfit = np.linalg.norm(moment - z * tail) / np.linalg.norm(tail)
        offset = middle + z.real * span
        outside = max(nodes.offsets.min() - offset, offset - nodes.offsets.max())
        if max(misfit, abs(z.imag)) > 1 / _SHARP or outside > span / _BESIDE:
            return ()
        guess = float(nodes.centres[0] + offset)
        for pole in self.poles:
            distance = abs(pole.above(guess))
            if distance + pole.width < span / _SHARP or (
                pole.projection and distance < _SAME_POLE * pole.noise
            ):
                return ()
        found = self._finder.near(guess, span / 4)
        return [pole for pole in found if pole.projection or pole.width < span / _WORTH_ANCHORING]


def _stands_for(old: Pole, new: Pole) -> bool:
    """Return whether a known pole lies where a new one does, and resolves that place about as well."""
    uncertainty = MARGIN * (old.noise + new.noise) + (0.0 if new.projection else new.reach)
    as_sharp = old.projection or not old.reach or (not new.projection and old.reach < 3 * new.reach)
    return bool(abs(old.above(new.energy)) <= uncertainty and as_sharp)
