"""Spectral properties of semi-infinite periodic leads."""
