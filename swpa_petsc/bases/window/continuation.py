"""Carries a sampled signal on beyond the end of the run, without reading it there.

The filters that measure a spectrum look a little into the future, where a user's function may not be defined.
What a drive does after the end cannot matter. So any continuation gives a valid spectrum, and the smoothest
gives the narrowest window. Two kinds are offered: the signal's point reflection, which keeps its value and
slope, and linear prediction (Makhoul, Proc. IEEE 63, 561 (1975)), which is exact for a sum of a few tones or
exponentials. Each is faded out smoothly, since a Fourier transform would see its end as a jump.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array

RUN_LENGTHS = 3  # of a continued signal: the run itself, and twice as long to fade out

_FADING_TIMES = (1 / 4, 1 / 12, 1 / 36, 1 / 108)  # as shares of the run; a prediction holds only for so long
_HALF_FADED = 4  # fading times after the end, at which a signal is halved; at the end it then lacks 1e-8
_ORDER = 12  # earlier values from which the next is predicted: enough for six tones or exponentials
_FITTED_LAGS = 3 * _ORDER  # over which the weights are fitted, so that equations outnumber them twofold
_FIT_ROUNDING = 1e-12  # relative singular values of that fit below this are noise
_MOST_GROWTH = 100.0  # a prediction that outgrows the signal by this factor has failed
_CLIPPED_GROWTH = 1e6  # where a failed prediction is clipped, to keep it finite


def continuations(signals: Array) -> Iterator[Array]:
    """Yield ways in which `signals` (times, signals) may go on and fade out, the reflection first."""
    count = len(signals)
    added = (RUN_LENGTHS - 1) * count
    yield faded(np.pad(signals, ((0, added), (0, 0)), "reflect", reflect_type="odd"))
    for fading_time in _FADING_TIMES:
        length = int(2 * _HALF_FADED * fading_time * count)
        predicted = np.column_stack([_predicted(signal, length) for signal in signals.T])
        continued = faded(np.pad(predicted, ((0, added - length), (0, 0))), fading_time)
        if (np.abs(continued) <= _MOST_GROWTH * np.abs(signals).max(axis=0)).all():
            yield continued


def faded(signals: Array, fading_time: float = _FADING_TIMES[0]) -> Array:
    """Return signals (times, signals) over `RUN_LENGTHS` runs, smoothly brought to 0 after the first."""
    from scipy.special import erfc

    runs_after_end = np.arange(len(signals)) * RUN_LENGTHS / len(signals) - 1
    return np.asarray(signals * erfc(runs_after_end / fading_time - _HALF_FADED)[:, None] / 2)


def _predicted(signal: Array, length: int) -> Array:
    """Return the signal with `length` more values, each a fixed combination of `_ORDER` earlier ones.

    The weights are fitted to the signal's last stretch. The earlier values lie a `lag` of many samples apart,
    since direct neighbours would be too alike to tell slow tones apart.
    """
    count = len(signal)
    stretch = min(count, max(length // 2, _FITTED_LAGS))
    lag = max(stretch // _FITTED_LAGS, 1)
    lags = lag * np.arange(1, _ORDER + 1)
    known = np.arange(count - stretch + lags[-1], count)
    weights = np.linalg.lstsq(signal[known[:, None] - lags], signal[known], rcond=_FIT_ROUNDING)[0]
    values = np.r_[signal, np.zeros(length + lag)]
    limit = _CLIPPED_GROWTH * np.abs(signal).max()
    for first in range(count, count + length, lag):
        following = np.arange(first, first + lag)
        values[following] = np.clip(values[following[:, None] - lags] @ weights, -limit, limit)
    return values[: count + length]
