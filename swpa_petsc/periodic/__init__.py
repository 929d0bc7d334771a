"""The periodic state of a driven system, by Floquet scattering theory.

See Moskalets and Büttiker, Phys. Rev. B 66, 205320 (2002). `late.py` finds what remains of the drives at late
times, and `frame.py` their harmonics. `ladder.py` stacks the region on sidebands, whose number `sidebands.py`
chooses. The ladder is an open system, so `stationary/` supplies its Fermi sum, integral and poles.
"""
