"""Moves electrons in time, in any basis."""
