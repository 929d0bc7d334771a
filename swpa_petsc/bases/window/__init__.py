"""The window basis: a small Hermitian model of the energies near mu, for large devices.

Slow drives excite electrons only within a *window* of energies around mu. The model holds that window until
a time T, the *horizon*. Its modes are combinations of the vectors (z − H)⁻¹|source⟩ for complex energies z,
the *shifts*. The files, in the order in which a run meets them:

1. `basis.py` is what users and the choice of basis see.
2. `plan.py` decides all that is cheap to decide. It learns the drives (`drive_survey.py`, `spectrum.py`,
   `continuation.py`, `directions.py`), fits the window to them (`demand.py`), and cuts the system into
   parts (`partition.py`). `estimate.py` gives the time and memory of a plan.
3. `reduction.py` builds the model of `model.py`. Each lead becomes a few levels (`levels.py`, `lattice.py`),
   and each large part a rational Krylov space (`projection.py`, `krylov.py`, `subspace.py`). Sharp levels may
   ask for a finer or wider window (`resonances.py`, `far_levels.py`). The modes that no signal fills are
   dropped (`truncation.py`), and the others get their electrons (`filling.py`).
4. `modes.py` and `linear_form.py` show the model to the engine. `monitor.py` checks during the run that the
   window still serves, and `checkpoint.py` stores the model.

`requirements.py` says what leads with their own mu or kT, and correlations in time, ask of these steps.
`contact_phases.py` does the same for the bias of a superconductor.
"""
