"""The large devices of reference/large/, as (device, leads) with each lead a (cell, hop, contact)."""

import json

import numpy as np
from scipy import sparse

import swpa_petsc as swpa
from helpers import cases


def ribbon(cell, hop, potential):
    """`potential` is (cells, orbitals). The same ribbon goes on to either side."""
    length, width = potential.shape
    forward = sparse.kron(sparse.eye(length, k=-1), hop, "csr")
    device = sparse.block_diag([sparse.csr_matrix(cell)] * length) + forward + forward.conj().T
    sites = sparse.identity(length * width, format="csr")
    back = hop.conj().T
    leads = [
        (cell, back, sparse.csr_matrix(back) @ sites[:width]),
        (cell, hop, sparse.csr_matrix(hop) @ sites[-width:]),
    ]
    return (device + sparse.diags(potential.ravel())).tocsr(), leads


def _landscape(width, length, disorder):
    """Coordinates from the centre, and a fixed sequence that looks like disorder."""
    x, y = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in (length, width)), indexing="ij")
    index = np.arange(float(width * length)).reshape(length, width)
    return x, y, disorder * np.sin((0.7 * index**2) % (2 * np.pi))


def _row(width):
    return -sparse.diags([1.0, 1.0], [-1, 1], (width, width)).toarray()


def hall_bar(width, length, flux, barrier, disorder):
    x, y, rough = _landscape(width, length, disorder)
    saddle = barrier * (1 + 32 * (y / width) ** 2) * np.exp(-100 * (x / length) ** 2)
    return ribbon(_row(width), -np.diag(np.exp(2j * np.pi * flux * y[0])), saddle + rough)


def graphene(width, length, barrier, disorder):
    """A zigzag ribbon; `width` is a multiple of 4."""
    x, _, rough = _landscape(width, length, disorder)
    quartet = np.zeros((4, 4))
    quartet[[0, 3], [1, 2]] = -1
    hop = np.kron(np.eye(width // 4), quartet)
    return ribbon(_row(width), hop, rough + barrier * np.exp(-64 * (x / length) ** 2))


def biased(model, bias, drives=(), **keywords):
    """The System of a model, with `bias` on lead 0."""
    device, (left, right) = model
    return swpa.System(device, [swpa.Lead(*left, bias), swpa.Lead(*right)], drives, **keywords)


def read(name):
    """The case, and its System."""
    case = json.loads((cases.FOLDER / "large" / f"{name}.json").read_text())
    model = {"hall_bar": hall_bar, "graphene": graphene}[case["model"]](**case["arguments"])
    return case, biased(model, cases.waveform(case["bias"]))
