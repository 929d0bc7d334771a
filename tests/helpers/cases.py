"""Reads the exact values in reference/, whose README explains them."""

import json
from pathlib import Path

import numpy as np
from scipy import sparse

import swpa_petsc as swpa

FOLDER = Path(__file__).parents[1] / "reference"
WIDE = ["point_contact", "rashba_wire", "zigzag_ribbon", "dimerised_leads"]
CHAINS = sorted(path.stem for path in FOLDER.glob("*.json") if path.stem not in WIDE)
WAVEFORMS = {"step": swpa.Step, "sine": swpa.Sine, "ramp": swpa.Ramp, "gaussian": swpa.Gaussian}


def matrix(data):
    rows, columns, real, imaginary = np.reshape(data["entries"], (-1, 4)).T
    return sparse.csr_matrix((real + 1j * imaginary, (rows.astype(int), columns.astype(int))), data["shape"])


def waveform(data):
    return data and WAVEFORMS[data["kind"]](**{key: value for key, value in data.items() if key != "kind"})


def read(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def system_of(case):
    leads = [
        swpa.Lead(matrix(lead["cell"]), matrix(lead["hop"]), matrix(lead["contact"]), waveform(lead["bias"]))
        for lead in case["leads"]
    ]
    drives = [(waveform(drive["waveform"]), matrix(drive["matrix"])) for drive in case["drives"]]
    return swpa.System(matrix(case["device"]), leads, drives)


def run(name, **settings):
    """The result, and its largest error."""
    case = read(name)
    keywords = {key: case[key] for key in ("currents", "densities", "mu", "kT")}
    result = swpa.simulate(system_of(case), case["times"], **keywords, **settings)
    expected = case["expected"]
    return result, max(np.abs(getattr(result, key) - expected[key]).max() for key in expected)
