"""The integral over real energies, at a cost that hardly grows as resonances narrow.

A panel is halved until two things are smooth on it: the integrand, and the Green function between generic
vectors. A narrow resonance can slip between the nodes of the first, but not of the second, where its pole is
as strong as that of a broad one. Once a pole is seen, `poles.py` locates it, and the panels are laid out
anew with it as an anchor.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from ..linalg.ranks import Communicator, shared_out
from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .nodes import Anchor, Nodes, Panel, Probed, lay_out
from .open_system import ROUNDING, OpenSystem
from .poles import NEARBY, Pole, PoleFinder
from .sea import half_full_within

Sample = Callable[[Nodes], tuple[Array, Probed]]  # the integrand (nodes, components), and the probes

_MOST_PANELS = 200  # for each threshold, pole and 50 orbitals, and twenty for each interval
_AT_ONCE = 64  # panels that are sampled together, unless their integrand has more than
_MOST_VALUES = 2**20  # values
_FINEST = 1e-13  # in energy units: a panel that has no projection is not halved below this span
_NOISIEST = 0.03  # the most of an integrand that is ever put down to rounding
_MIXING = 30  # of a wire's rounding: over the distance to a threshold, by how much its waves mix there
_POLE_TAIL = 10  # a pole inside a panel gives the last terms of the series about this many times its weight


class Piece(NamedTuple):
    """The integral `values` = nodes.weights · integrand over one panel, and the error that it may have."""

    nodes: Nodes
    values: Array
    doubt: float


class _Outcome(NamedTuple):
    """What became of a panel. A panel at a band edge has one node, of the weight `edge_weight`."""

    values: Array
    resolved: bool = True
    doubt: float = 0.0
    poles: Sequence[Pole] = ()
    edge_weight: float | None = None


class RealAxis:
    """Integrates over the rising `intervals` (n, 2), inside which the Fermi functions are smooth.

    No pole is missed that has more than the weight `tol` in the region. `steps` are the energies at which a
    Fermi function jumps, and `fillings` gives those of the open channels at one energy. The ranks of `world`
    share the panels, each of which has `order` nodes. With `every_bound_state`, `poles` holds them all.
    With `up_to_edges`, the intervals themselves keep clear of what cannot be resolved at band edges.
    """

    def __init__(
        self,
        system: OpenSystem,
        intervals: Array,
        steps: Array,
        fillings: Callable[[float], Array],
        tol: float,
        world: Communicator | None = None,
        *,
        order: int = 16,
        every_bound_state: bool = False,
        up_to_edges: bool = False,
    ) -> None:
        self._system, self._intervals, self._steps, self._tol = system, intervals, steps, tol
        self._world, self._order = world, order
        self.poles: list[Pole] = []
        self.solved = 0  # energies
        low, high = float(intervals[0, 0]), float(intervals[-1, 1])
        nearby = max((high - low) / 10, NEARBY * system.unit)
        self._thresholds = _distinct(system.thresholds(low - nearby, high + nearby), _FINEST * system.unit)
        margin = max((high - low) / 10, system.clearance)
        inside = self._thresholds[(self._thresholds >= low - margin) & (self._thresholds <= high + margin)]
        self._anchors = [Anchor(energy, power=2) for energy in inside.tolist()]
        at_edge = np.abs(system.nearest_edge(inside) - inside) < system.clearance if len(inside) else []
        self._edges = set() if up_to_edges else {a for a, edge in zip(self._anchors, at_edge) if edge}
        self._finder = PoleFinder(system, self._thresholds, fillings, every_bound_state)

    def integrate(self, sample: Sample, accuracy: float) -> list[Piece]:
        """Pieces that are each within `accuracy`, or within a tenth of `tol` of their own size."""
        known: dict[Panel, _Outcome] = {}
        done: list[Panel] = []
        pending, at_once = self._panels(), 1
        while pending:
            new = [panel for panel in pending if panel not in known]
            ranks = self._world.size if self._world else 1
            count = max(-(-len(new) // at_once), min(ranks, len(new)))
            tasks = [partial(self._outcomes, new[k::count], sample, accuracy) for k in range(count)]
            results = shared_out(self._world, tasks) if self._world else [task() for task in tasks]
            for k, outcomes in enumerate(results):
                known |= zip(new[k::count], outcomes)
                at_once = int(
                    np.clip(_MOST_VALUES // (self._order * outcomes[0].values.size + 1), 1, _AT_ONCE)
                )
            self.solved += len(new) * self._order
            self._require_progress(len(known), pending)
            if sum(self._adopt(known[panel].poles) for panel in new):
                pending, done = self._panels(), []
                continue
            done += [panel for panel in pending if known[panel].resolved]
            pending = [part for panel in pending if not known[panel].resolved for part in self._split(panel)]
        return [
            Piece(self._nodes(panel, known[panel]), known[panel].values, known[panel].doubt) for panel in done
        ]

    def filling_doubt(self) -> float:
        """The error that rounding may leave in the filling of the narrow levels that were found.

        It moves them against each other, and against a step of a Fermi function.
        """
        doubts = [0.0]
        for pole in self.poles:
            gaps = np.abs(pole.above(self._steps))
            gaps = gaps[gaps > self._half_full]
            # The share of a Lorentzian that may cross the step. One within its noise may cross whole.
            moved = np.arctan2(pole.width, gaps - pole.noise) - np.arctan2(pole.width, gaps)
            doubts.append(pole.doubt + float(moved.max(initial=0)) / np.pi * (pole.width > 0))
        return min(max(doubts), 1.0)

    @property
    def _half_full(self) -> float:
        return half_full_within(self._system, self._tol)

    def _require_progress(self, count: int, pending: Sequence[Panel]) -> None:
        features = 5 + len(self.poles) + len(self._anchors) + len(self._system.device_orbitals) // 10
        if count > _MOST_PANELS * features + 20 * len(self._intervals):
            place = np.median([panel.nodes(1).energies[0] for panel in pending])
            raise RunError(
                f"The waves from the leads cannot be integrated near E = {place:.9g}. "
                "Move the leads' mu away from there, or take a larger tol."
            )

    def _adopt(self, poles: Sequence[Pole]) -> bool:
        """Keep those of one cluster that are new. Returns whether the panels change."""
        new = []
        for pole in poles:
            to_threshold = np.abs(self._thresholds - pole.energy).min(initial=np.inf)
            seen = any(
                abs(old.above(pole.energy))
                <= pole.reach * (not pole.projection) + 10 * (old.noise + pole.noise)
                and (old.projection or not old.reach or (not pole.projection and old.reach < 3 * pole.reach))
                for old in self.poles
            )
            if not seen and (to_threshold > 3 * pole.reach or not pole.width or pole.projection):
                new.append(pole)
        # The panels of a narrow pole resolve a broad one at the same place too.
        broad = [old for old in self.poles if old.reach and not old.projection]
        covered = [old for old in broad if any(p.reach and abs(p.above(old.energy)) < old.reach for p in new)]
        self.poles = [old for old in self.poles if not any(old is other for other in covered)] + new
        return any(pole.reach for pole in new)

    def _panels(self) -> list[Panel]:
        anchors = []
        for pole in self.poles:
            gaps, place = np.abs(pole.above(self._steps)), (pole.energy, pole.residual)
            # A level within rounding of a step is put exactly on it, as in the sum over the Fermi sea.
            if pole.projection and gaps.min(initial=np.inf) <= self._half_full:
                step = float(self._steps[gaps.argmin()])
                alone = sum(abs(other.above(step)) <= self._half_full for other in self.poles) == 1
                place = (step, 0.0) if alone else place
            if pole.reach:
                anchors.append(Anchor(*place, 1, pole.reach, pole.projection))
        panels = lay_out([*self._anchors, *anchors], self._intervals)
        return [part for panel in panels for part in self._clear_of_edge(panel)]

    def _split(self, panel: Panel) -> list[Panel]:
        return [part for half in panel.halves() for part in self._clear_of_edge(half)]

    def _clear_of_edge(self, panel: Panel) -> list[Panel]:
        """The panel, cut at the clearance of a band edge if a node would be closer than that."""
        rim = float(np.sqrt(self._system.clearance))
        crosses = panel.anchor in self._edges and panel.start < rim < panel.end
        if crosses and abs(panel.nodes(self._order).offsets[0]) < self._system.clearance:
            return [panel._replace(end=rim), panel._replace(start=rim)]
        return [panel]

    def _at_edge(self, panel: Panel) -> bool:
        return panel.anchor in self._edges and panel.end <= np.sqrt(self._system.clearance)

    def _nodes(self, panel: Panel, outcome: _Outcome) -> Nodes:
        if outcome.edge_weight is None:
            return panel.nodes(self._order)
        return self._edge_nodes(panel).part(slice(1))._replace(weights=np.array([outcome.edge_weight]))

    def _edge_nodes(self, panel: Panel) -> Nodes:
        """Three that are solved at 1, 4 and 16 clearances from the edge, but filled as the panel is."""
        energies = panel.anchor.energy + panel.side * self._system.clearance * np.array([1.0, 4, 16])
        return panel.nodes(1).part(np.zeros(3, int))._replace(energies=energies)

    def _edge_outcome(self, panel: Panel, sample: Sample) -> _Outcome:
        """The waves next to a band edge cannot be resolved, yet a flat band holds much weight there.

        It is taken from the power law that the integrand follows a little further out.
        """
        values, clearance = sample(self._edge_nodes(panel))[0], self._system.clearance
        if not values.size:
            return _Outcome(values[0], edge_weight=0.0)
        growth = np.diff(np.log(np.abs(values) + 1e-300), axis=0) / np.log(4)
        powers, next_powers = np.clip(1 + growth, 0.02, 4)
        reach = panel.distances() / clearance
        near, far = reach * (reach > 1e-4)  # less is rounding of the edge's place
        weights = clearance * (far**powers - near**powers) / powers
        weight = float(weights[np.abs(values[0]).argmax()])
        errors = abs(weights - weight) + weights * np.minimum(8 * abs(next_powers - powers) / powers**2, 1)
        return _Outcome(weight * values[0], doubt=float((errors * abs(values[0])).max()), edge_weight=weight)

    def _outcomes(self, panels: Sequence[Panel], sample: Sample, accuracy: float) -> list[_Outcome]:
        found = {panel: self._edge_outcome(panel, sample) for panel in panels if self._at_edge(panel)}
        plain = {panel: panel.nodes(self._order) for panel in panels if panel not in found}
        if plain:
            values, probed = sample(Nodes.joined(list(plain.values())))
            shares = zip(*(np.split(column, len(plain)) for column in (values, *probed)))
            for (panel, nodes), (own, green, noise) in zip(plain.items(), shares):
                found[panel] = self._judged(nodes, own, Probed(green, noise), accuracy)
        return [found[panel] for panel in panels]

    def _judged(self, nodes: Nodes, values: Array, probed: Probed, accuracy: float) -> _Outcome:
        system, tol, span = self._system, self._tol, float(np.ptp(nodes.offsets))
        # As functions of u on [−1, 1], whose integrals are the panel's.
        slopes = (nodes.weights / quadrature.gauss(np.array([[-1.0, 1]]), self._order)[1])[:, None]
        integral, values, green = nodes.weights @ values, values * slopes, probed.green * slopes

        # Rounding moves energies, which shows close to a pole or a threshold.
        shift = 8 * ROUNDING * (system.unit + abs(nodes.energies[0])) + _MIXING * system.lead_noise
        to_threshold = np.abs(self._thresholds[:, None] - nodes.energies).min(initial=np.inf)
        noise = min(3 * probed.noise.max() + shift / max(to_threshold, shift), _NOISIEST)
        size, error = np.abs(values).max(initial=0), np.abs(quadrature.last_terms(values)).max(initial=0)
        roughness = np.abs(quadrature.last_terms(green)).max()
        smooth = roughness <= min(_POLE_TAIL * tol, 1e-4) + noise * np.abs(green).max()
        if smooth and error <= accuracy + (tol / 10 + noise) * size:
            # The rule is far better than its series, unless rounding is what remains: that averages out.
            return _Outcome(integral, doubt=0.0 if error <= accuracy + tol * size else error / 3)
        finest = (
            ROUNDING * np.abs(nodes.offsets).max() * 1e3 if nodes.projections[0] else _FINEST * system.unit
        )
        if span > max(finest, 0 if nodes.projections[0] else 100 * ROUNDING * abs(nodes.energies[0])):
            return _Outcome(integral, False, poles=() if smooth else self._hidden_poles(nodes, green))
        explained = smooth or any(
            not p.reach and abs(p.above(nodes.energies[0])) < p.noise for p in self.poles
        )
        return _Outcome(integral, doubt=error + (0 if explained else min(roughness / _POLE_TAIL, 1)))

    def _hidden_poles(self, nodes: Nodes, green: Array) -> Sequence[Pole]:
        """If one pole z near the axis is what makes G rough, then (E − z) G is smooth."""
        middle, span = nodes.offsets.mean(), np.ptp(nodes.offsets)
        tail, moment = (
            quadrature.last_terms(green * x) for x in (1, (nodes.offsets - middle)[:, None] / span)
        )
        z = np.vdot(tail, moment) / np.vdot(tail, tail)  # from the middle, in spans
        misfit = np.linalg.norm(moment - z * tail) / np.linalg.norm(tail)
        offset = middle + z.real * span
        beyond = max(nodes.offsets.min() - offset, offset - nodes.offsets.max())
        if max(misfit, abs(z.imag)) > 1 / 30 or beyond > span / 8:
            return ()
        guess = float(nodes.centres[0] + offset)
        for pole in self.poles:
            distance = abs(pole.above(guess))
            if distance + pole.width < span / 30 or (pole.projection and distance < 30 * pole.noise):
                return ()
        return [
            pole for pole in self._finder.near(guess, span / 4) if pole.projection or pole.width < span / 50
        ]


def _distinct(energies: Array, apart: float) -> Array:
    return energies[np.diff(energies, prepend=-np.inf) > apart]
