"""What the user describes, and the forms in which the other layers read it.

- The system: `system.py` and `lead.py`, built also by `ring.py`, `from_kwant.py` and `superconducting.py`.
- Time dependence: a waveform is a real function of time, and a drive (`drives.py`) is a term of H made of
  such functions and fixed matrices. `survey.py` is the one place that analyses them.
- `region.py` joins the device, some lead cells and all drives into one matrix H(t).
- Observables (`observables.py`) are linear in the density matrix, and `meter.py` evaluates them.
"""
