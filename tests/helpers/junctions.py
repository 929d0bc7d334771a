"""Superconducting devices, and the theory that the drivers compare with."""

import runpy

import numpy as np

import swpa_petsc as swpa
from helpers.launch import ROOT

_THEORY = runpy.run_path(ROOT / "drivers" / "junction_theory.py")
averin_bardas, beenakker = _THEORY["averin_bardas"], _THEORY["beenakker"]
blonder_tinkham_klapwijk = _THEORY["blonder_tinkham_klapwijk"]


def point_contact(transparency, bias=None, other_bias=None):
    """One site in a chain, which lets `transparency` through at the band's centre."""
    barrier = 2 * np.sqrt(1 / transparency - 1)
    return swpa.System([[barrier]], [swpa.Lead(0, -1, -1, bias), swpa.Lead(0, -1, -1, other_bias)])


def junction(transparency, gap, phase=0.0, bias=None):
    return swpa.superconducting(point_contact(transparency, bias), leads={0: (gap, phase), 1: gap})
