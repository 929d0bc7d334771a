"""When a later candidate for the basis is looked at, and when it is taken."""

# When a later candidate for the basis is looked at, and taken.
QUICK = 3.0  # seconds; a run that is estimated below this takes the first candidate
QUICK_START = 60.0  # the same for the set-up of a run whose end is not known
DOUBT = 900.0  # seconds that it is worth to avoid a ToleranceWarning
CAUTION = 2.0  # a later candidate must promise to be that many times faster
