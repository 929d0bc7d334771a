"""Moves the electrons together with classical variables, which read observables and set terms of H.

- `circuits.py` and `spin.py` are ready-made equations, in the form of `model/feedback.py`.
- `companion.py` joins a feedback to the engine. `classical.py` is the classical side of the equations of
  motion, and `probe.py` reads what it watches.
- `solver.py` says what a solver does, and when each of the two pays. One keeps amplitudes and variables in
  one TS vector (`joint_way.py`, `joint_flow.py`, `columns.py`). The other is waveform relaxation
  (`relaxation.py`, `collocation.py`), whose trial drives are answered by `period_trials.py`, or by
  `long_step_trials.py` with the forecast of `kubo.py`.
"""
