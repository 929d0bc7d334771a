"""The wave-packet bases that the engine can run in."""
