"""The basis of the paper: packets of the infinite chain, cut off after a given number.

The paper is M. Konôpka and P. Bokes, "Stroboscopic wave packet description of time-dependent currents through
ring-shaped nanostructures". The equation numbers in these files are those of its preprint.

- `basis.py` holds the settings, and `chain.py` reads a system as a change to one chain.
- `packets.py` gives the packets on the sites, and `active_space.py` the few combinations of them that matter.
- `modes.py` is what the engine sees.
"""
