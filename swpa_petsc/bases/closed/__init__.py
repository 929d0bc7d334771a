"""The closed basis: the sites of the device, and trains of packets with tail modes in each lead.

- `basis.py` holds the settings, and `estimate.py` the cost of a run.
- `site_modes.py` is what the engine sees, with the generator of `arrowhead.py` and the initial state of
  `initial.py`, which `stationarity.py` checks. The leads take the form of `train_modes.py` or, in a short
  run, of `light_cone.py`.
- The modes of one wire are built by `layout.py`, `train.py`, `tails.py`, `remainders.py` and `wire_modes.py`,
  and kept as `tables.py`.
- Their error is measured by `level_shift.py`, reduced by `level_fit.py` and `refinement.py`, and reported by
  `late_errors.py`.
- The files `wall_*.py` take sites that lie far outside the bands out of the time steps.
"""
