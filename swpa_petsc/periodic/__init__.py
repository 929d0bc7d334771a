"""The periodic state of a driven system, by Floquet scattering theory."""
