"""Finds a linear form of any basis's generator over one piece of time, by sampling it.

v(t) is read at Chebyshev nodes until its series has converged. A singular value decomposition of that series
leaves a few Hermitian matrices, each with a real polynomial in time.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..bases.linear_form import LinearForm
from ..bases.modes import Modes
from ..errors import RunError
from ..linalg.operators import whole_matrix
from ..linalg.ranks import agreed
from ..model.survey import Piece
from ..numerics import chebyshev
from ..numerics.arrays import Array

_NODE_COUNTS = (32, 64, 128, 256, 512)  # tried in turn; the first serves a period of the usual trains
_TAIL = 4  # last terms of a series that must be negligible; more than one, since parity makes some vanish
_SHARE = 0.03  # of `tol`, that the error of the form may take over the whole run
_ROUNDING = 1e-14  # of the largest change of an entry: below this the series is noise


class SampledForm(LinearForm):
    """The form within `piece`, at whose start the clocks have the given `phases`.

    Nothing is known of where an error ends up, so the bound is rigorous. The second Magnus term changes ρ
    by at most (∫‖H − H̄‖ dt)², a Chebyshev polynomial has a mean modulus of at most 2/3, and the errors of
    all steps in the run's `duration` may add up.
    """

    error_constant = (2 / 3) ** 2

    def __init__(self, modes: Modes, phases: Array, piece: Piece, duration: float, tol: float) -> None:
        self._modes, self._phases = modes, phases
        self._piece = piece._replace(start=0.0, end=piece.end - piece.start)
        self.time_zero, self.duration = piece.start, duration
        self.constant = self._generator(self._piece.end / 2)
        entries, series, negligible = self._converged_series(_SHARE * tol / duration)

        # Real combinations of Hermitian matrices are Hermitian, so real and imaginary parts go side by side.
        factors = np.linalg.svd(series.view(float), full_matrices=False)
        shapes, sizes, patterns = agreed(modes.ranks.world, factors)
        used = sizes > negligible
        self._series = shapes[:, used] * sizes[used]
        places = np.divmod(entries, modes.active)
        self.terms = [
            sparse.csr_matrix((pattern, places), self.constant.shape)
            for pattern in np.ascontiguousarray(patterns[used]).view(complex)
        ]
        # The largest sum over a row bounds the norm, and so does the Frobenius norm, which is 1.
        self.strengths = np.array([min(abs(term).sum(axis=1).max(), 1.0) for term in self.terms])

    def _generator(self, time: float) -> Array:
        """Return v as a dense matrix."""
        modes = self._modes
        generator = modes.generator(self._phases + time, self._piece.at(time))
        shape = modes.active, modes.active
        return 1j * modes.problem.system.energy_unit * whole_matrix(modes.ranks, generator, shape)

    def _converged_series(self, allowed: float) -> tuple[Array, Array, float]:
        """Return the flat positions of the entries that change, their series, and the size of its noise."""
        for count in _NODE_COUNTS:
            times = chebyshev.nodes(count, 0.0, self._piece.end).tolist()
            changes = sparse.vstack(
                [sparse.csr_matrix((self._generator(time) - self.constant).ravel()) for time in times], "csr"
            )
            entries = np.unique(changes.indices)
            series = chebyshev.fit(changes[:, entries].toarray("C"))
            sizes = np.linalg.norm(series, axis=1)
            noise = _ROUNDING * (sizes.max() + np.linalg.norm(self.constant.ravel()[entries]))
            negligible = max(allowed, noise)
            if agreed(self._modes.ranks.world, sizes[-_TAIL:].max() <= negligible):
                return agreed(self._modes.ranks.world, (entries, series, negligible))
        raise RunError(f"Near t = {self.time_zero:g} the generator changes too fast for Filon–Magnus steps.")

    def exposure(self, length: float) -> float:
        return self.duration / length

    def coefficients(self, pieces: Sequence[Piece], times: Array) -> Array:
        return chebyshev.evaluate(self._series, times, 0.0, self._piece.end)

    def overlap(self, time: float) -> Array:
        modes = self._modes
        shape = len(modes.problem.watched), modes.active
        return whole_matrix(modes.ranks, modes.overlap(self._phases + time), shape)
