"""Chooses the driven terms of the model, as combinations of the region's terms.

The region's Hamiltonian is static + Σ_j c_j(t) term_j. Each term of the model is a dense matrix, so there
should be few. A *direction* d is a vector of coefficients, and stands for the one matrix Σ_j d_j term_j. If
orthonormal directions span all the values that c(t) takes, their own coefficients are c(t) · d.
"""

import numpy as np

from ... import costs
from ...model.region import Region
from ...numerics.arrays import Array
from ..problem import Problem
from . import contact_phases

_ROUNDING = 1e-13  # relative singular values below this belong to no direction


def potential_range(region: Region, direction: Array) -> float:
    """Return the largest difference of potential that a direction makes, plus its largest sum of hoppings."""
    entries, is_diagonal = region.terms @ direction, region.rows == region.columns
    biases = direction[: len(region.cells)]
    levels = np.r_[0, biases, entries[is_diagonal].real]
    hoppings = np.bincount(region.rows[~is_diagonal], np.abs(entries[~is_diagonal]), minlength=1)
    return float(np.ptp(levels) + hoppings.max())


def model_directions(problem: Problem, occurring: Array) -> Array:
    """Return orthonormal directions (coefficients, terms of the model) that span the `occurring` ones.

    A live coefficient may take any value, so it gets a term of its own. So do all, if they are few.
    """
    region = problem.region
    is_acting = np.diff(region.terms.tocsc().indptr) > 0
    # A bias acts on its lead even if the region holds no cell of it.
    is_biased = np.array([lead.bias is not None for lead in problem.system.leads], bool)
    is_acting[: len(is_biased)] = is_biased & ~contact_phases.turned_leads(region)
    is_acting &= ~contact_phases.phase_coefficients(region)

    is_alone = is_acting if is_acting.sum() <= costs.window.FEW_TERMS else is_acting & problem.live_terms
    unit_vectors = np.equal.outer(np.arange(region.driven), np.flatnonzero(is_alone))
    others = np.where((is_acting & ~is_alone)[:, None], occurring, 0)
    return np.hstack([unit_vectors, _orthonormal(others, region.strengths()[:, None])])


def _orthonormal(directions: Array, strengths: Array) -> Array:
    """Return orthonormal columns with the span of `directions`.

    The rows may differ in size by any factor of units. So the rank is decided on the energies, which are the
    rows times the `strengths` (coefficients, 1) of their terms.
    """
    from scipy.linalg import qr

    energies, sizes, _ = np.linalg.svd(directions * strengths, full_matrices=False)
    energies = energies[:, sizes > _ROUNDING * sizes.max(initial=0)]
    if not energies.size:
        return energies
    columns = np.divide(energies, strengths, out=np.zeros_like(energies), where=strengths > 0)
    columns[~directions.any(axis=1)] = 0
    # With its largest rows first, a pivoted QR decomposition keeps the digits of every row.
    order = np.argsort(-np.abs(columns).max(axis=1))
    orthonormal, *_ = qr(columns[order], mode="economic", pivoting=True)
    return np.asarray(orthonormal[np.argsort(order)])
