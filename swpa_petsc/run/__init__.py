"""A run: its checked description, and the simulation that carries it out."""
