"""Moves the electrons together with classical variables, and the usual such variables ready-made."""
