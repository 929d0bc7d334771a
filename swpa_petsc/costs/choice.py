"""When a run looks beyond the first candidate for its basis, and when it takes a later one.

Estimating a basis takes time too, and estimates are rough, so `run/choice.py` favours the first candidate.
The values are empirical. Unlike those of the rest of the cost model, these times are in seconds.
"""

QUICK = 3.0  # a candidate that fits in memory and takes less is accepted without estimating the others
QUICK_START = 60.0  # the same limit for a run whose end is not known, so that the estimate is of its set-up
DOUBT = 900.0  # added to the time of a route that is known to end in a ToleranceWarning
CAUTION = 2.0  # a safety factor: a later candidate must promise to be this many times faster than the first
