"""Carries a sampled signal on beyond the end of the run, without reading it there.

The filters that measure a spectrum look a little into the future. What a drive does after the end cannot
matter, so any continuation gives a valid spectrum, and the smoothest gives the narrowest window.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array

_ORDER = 12  # earlier values from which the next is predicted: enough for six tones or exponentials
_FADING_TIMES = (1 / 4, 1 / 12, 1 / 36, 1 / 108)  # as shares of the run; a prediction holds only for so long
_FADED = 4  # fading times after the end, at which a signal has fallen to a half
_MOST_GROWTH = 100.0  # a prediction that outgrows the signal by this factor has failed


def continuations(signals: Array) -> Iterator[Array]:
    """Ways in which `signals` (times, signals) may go on and fade out, each three times as long."""
    count = len(signals)
    yield faded(np.pad(signals, ((0, 2 * count), (0, 0)), "reflect", reflect_type="odd"))
    for share in _FADING_TIMES:
        length = int(2 * _FADED * share * count)
        predicted = np.zeros((3 * count, signals.shape[1]))
        for column, signal in zip(predicted.T, signals.T):
            column[: count + length] = _predicted(signal, length)
        if (np.abs(faded(predicted, share)) <= _MOST_GROWTH * np.abs(signals).max(axis=0)).all():
            yield faded(predicted, share)


def faded(signals: Array, share: float = _FADING_TIMES[0]) -> Array:
    """Signals over three times the run, smoothly brought to 0 after its end."""
    from scipy.special import erfc

    after = (np.arange(len(signals)) * 3 / len(signals) - 1) / share
    return np.asarray(signals * erfc(after - _FADED)[:, None] / 2)


def _predicted(signal: Array, length: int) -> Array:
    """The signal with `length` more values, by linear prediction from its last stretch."""
    stretch = min(len(signal), max(length // 2, 3 * _ORDER))
    lag, count = max(stretch // (3 * _ORDER), 1), len(signal)
    lags = lag * np.arange(1, _ORDER + 1)
    known = np.arange(count - stretch + lags[-1], count)
    weights = np.linalg.lstsq(signal[known[:, None] - lags], signal[known], rcond=1e-12)[0]
    values = np.r_[signal, np.zeros(length + lag)]
    # Clipping keeps a failed prediction finite; it is then left out, or has too broad a spectrum to count.
    limit = 1e6 * np.abs(signal).max()
    for first in range(count, count + length, lag):
        following = np.arange(first, first + lag)
        values[following] = np.clip(values[following[:, None] - lags] @ weights, -limit, limit)
    return values[: count + length]
