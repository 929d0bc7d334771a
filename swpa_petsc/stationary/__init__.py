"""Time-independent scattering theory."""
