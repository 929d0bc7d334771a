"""Random observables, each as the package's object and as an operator for the oracle."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

import swpa_petsc as swpa


class Reading(NamedTuple):
    """`subject` is an orbital, a pair of them, a lead's number or a matrix on the device, by `kind`."""

    kind: str
    subject: object

    @property
    def power(self):
        """Of the energy unit, in the reading's own."""
        return {"density": 0, "operator": 0, "charge": 0, "energy": 2}.get(self.kind, 1)

    def observable(self, disguise):
        if self.kind == "density":
            return swpa.Density([disguise.orbital(self.subject)])
        if self.kind == "current":
            return swpa.Current([tuple(map(disguise.orbital, self.subject))])
        if self.kind == "operator":
            return swpa.Operator(disguise.matrix(self.subject))
        if self.kind == "operator current":
            return swpa.OperatorCurrent([[0.7]], *([disguise.orbital(name)] for name in self.subject))
        classes = {"lead": swpa.LeadCurrent, "charge": swpa.ChargePassed, "energy": swpa.EnergyCurrent}
        return classes[self.kind](disguise.lead(self.subject))

    def operator(self, lattice, hamiltonian, time):
        """The sparse O and the constant c of the value tr(O ρ) + c. That of a charge is the current."""
        case, charge, shape = lattice.case, lattice.charge, hamiltonian.shape
        if self.kind == "density":
            a = lattice.index(self.subject)
            return sparse.csr_matrix(([case.spin * charge[a]], ([a], [a])), shape), case.spin * (
                charge[a] < 0
            )
        if self.kind == "operator":
            matrix = sparse.csr_matrix(self.subject)
            matrix.resize(shape)
            return matrix, 0
        if "current" in self.kind:
            a, b = map(lattice.index, self.subject)
            weight = case.spin * (charge[a] + charge[b]) / 2 if self.kind == "current" else 0.7
            half = sparse.csr_matrix(([-1j * weight * hamiltonian[b, a]], ([b], [a])), shape)
            return half + half.conj().T, 0
        device, lead = (sparse.diags(1.0 * (lattice.owner == k)) for k in (-1, self.subject))
        contact = lead @ hamiltonian @ device + device @ hamiltonian @ lead
        gained = -device @ sparse.diags(1.0 * charge)
        if self.kind == "energy":
            bias = case.leads[self.subject].bias
            own_level = bias(time) * lead @ sparse.diags(1.0 * charge) if bias and case.charged else 0
            gained = lead @ hamiltonian @ lead - own_level
        return sparse.csr_matrix(1j * case.spin * (contact @ gained - gained @ contact)), 0

    def __repr__(self):
        return self.kind if self.kind == "operator" else f"{self.kind} {self.subject}"


def draw_readings(random, case, count=4):
    """A few readings that are linear in ρ at one time. The last orbitals, where drives act, are preferred."""
    size, leads = len(case.device), range(len(case.leads))
    same = np.equal.outer(case.charge(size), case.charge(size))
    bonds = [(int(a), int(b)) for a, b in zip(*np.nonzero(np.triu(case.device * same, 1)))]
    readings = [Reading("density", int(size - 1 - random.integers(min(size, 2))))]
    kinds = ["density", "lead density", "lead", "lead", "energy", "operator"]
    for kind in random.choice(kinds + ["current", "current", "operator current"] * bool(bonds), count - 1):
        lead, kind = int(random.choice(leads)), str(kind)
        if kind == "density":
            readings.append(Reading(kind, int(random.integers(size))))
        elif kind == "lead density":
            readings.append(Reading("density", (lead, int(random.integers(2)), 0)))
        elif kind == "operator":
            matrix, (a, b) = np.zeros((size, size), complex), random.integers(size, size=2)
            matrix[a, b] = np.exp(1j * random.uniform(0, 6)) / 2
            readings.append(Reading(kind, matrix + matrix.conj().T))
        else:
            readings.append(Reading(kind, bonds[random.integers(len(bonds))] if "current" in kind else lead))
    return readings


def collected(lattice, reading, time):
    """How many times `tol` a reading may be off: a sum over bonds can collect the error of each."""
    if reading.kind not in ("lead", "energy", "charge"):
        return 1.0
    operator, _ = reading.operator(lattice, lattice.hamiltonian(time), time)
    bonds = max(abs(operator).sum() / 2 / lattice.case.spin, 1.0)
    return bonds * (max(time, 1.0) if reading.kind == "charge" else 1.0)


def exact_values(lattice, readings, times):
    """The readings (times, readings), and how far the oracle may be off. A charge takes the whole lattice."""
    accuracy = lattice.case.tol / 100
    operators = [[r.operator(lattice, lattice.hamiltonian(t), t) for r in readings] for t in times]
    whole = any(reading.kind == "charge" for reading in readings)
    touched = np.concatenate([operator.nonzero()[0] for row in operators for operator, _ in row])
    orbitals = np.arange(lattice.size) if whole else np.unique(touched)
    back = lattice.moved_back(orbitals, list(times), accuracy)
    if whole:
        start, doubt = lattice.weighed(np.eye(lattice.size, dtype=complex), accuracy)
        rhos = [block.conj().T @ start @ block for block in back.swapaxes(0, 1)]
    else:
        rho, doubt = lattice.weighed(back.reshape(lattice.size, -1), accuracy)
        rhos = np.einsum("tatb->tab", rho.reshape(back.shape[1:] * 2))
    values = np.empty((len(times), len(readings)))
    for k, (row, rho) in enumerate(zip(operators, rhos)):
        for j, (reading, (operator, constant)) in enumerate(zip(readings, row)):
            values[k, j] = (operator[orbitals][:, orbitals] @ rho).trace().real + constant
            if reading.kind == "charge":
                inside = lattice.owner == reading.subject
                values[k, j] = lattice.case.spin * (rho - start).diagonal()[inside].real.sum()
    return values, 4 * doubt + accuracy
