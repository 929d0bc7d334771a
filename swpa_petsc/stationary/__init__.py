"""The open-system operator z − H − Σ(z), and the scattering theory that rests on it.

`open_matrix.py` assembles and factorises the operator, and `open_system.py` adds what is known of its
spectrum. `sea.py` sums the Fermi sea, `real_axis.py` integrates over scattering states, and `poles.py` finds
narrow resonances. All of them work with any number of sidebands. `Stationary` is their client with one.
"""
