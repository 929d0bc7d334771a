"""Semi-infinite periodic leads: their wires, bands, surface Green functions and densities of states."""
