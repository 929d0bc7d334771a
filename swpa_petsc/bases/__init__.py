"""The description of a run, the contract of a basis, and the three bases that the engine can run in."""
