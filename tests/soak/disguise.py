"""Hands a case to the package in a form that must not matter: another unit, order and gauge."""

import numpy as np

import swpa_petsc as swpa

_UNITS = (1.0, 1.0, 2.7, 1e-3, 4e-21, 1e15)  # among them joules and radians a second


class Disguise:
    """`system` is the case as the package gets it. Energies are multiplied by `unit`, and times divided.

    Without `random` nothing is changed.
    """

    def __init__(self, case, random=None):
        self.case, size, count = case, len(case.device), len(case.leads)
        self.unit, self._places, self._numbers, self._phases = 1.0, np.arange(size), np.arange(count), 0.0
        in_matrix = [False] * len(case.drives)
        if random is not None:
            self.unit, self._numbers = float(random.choice(_UNITS)), random.permutation(count)
            # A particle stays beside its hole, and turns the other way.
            sites, halves = size // (1 + case.charged), np.arange(1 + case.charged)
            self._places = (len(halves) * random.permutation(sites)[:, None] + halves).ravel()
            angles = random.uniform(0, 2 * np.pi, sites) * (random.random() < 0.5)
            self._phases = np.repeat(angles, len(halves)) * case.charge(size)
            in_matrix = random.random(len(case.drives)) < 0.5
        self._change = np.eye(size)[:, self._places] * np.exp(1j * self._phases)
        leads = [self._lead(case.leads[k]) for k in np.argsort(self._numbers)]
        drives = [
            (signal.waveform(1 if inside else self.unit, self.unit), self.matrix(matrix) * self.unit**inside)
            for (signal, matrix), inside in zip(case.drives, map(int, in_matrix))
        ]
        marks = (
            {"charge": case.charge(size), "doubled": case.spin < 1} if case.charged else {"spin": case.spin}
        )
        self.system = swpa.System(self.unit * self.matrix(case.device), leads, drives, **marks)
        self.state = {"mu": case.mu * self.unit, "kT": case.kT * self.unit}

    def _lead(self, lead):
        unit, case = self.unit, self.case
        own = {name: unit * value for name in ("mu", "kT") if (value := getattr(lead, name)) is not None}
        return swpa.Lead(
            unit * lead.cell,
            unit * lead.hop,
            unit * lead.contact @ self._change.conj().T,
            lead.bias and lead.bias.waveform(unit, unit),
            charge=case.charge(len(lead.cell)) if case.charged else None,
            **own,
        )

    def matrix(self, matrix):
        """A matrix on the case's device, for the package's."""
        return self._change @ matrix @ self._change.conj().T

    def lead(self, number):
        return int(self._numbers[number])

    def orbital(self, name):
        """A device index or (lead, cell, index) of the case, as the package calls it."""
        return int(self._places[name]) if np.ndim(name) == 0 else (self.lead(name[0]), *map(int, name[1:]))

    def phase(self, name):
        """The factor by which the gauge multiplies the amplitude on an orbital."""
        return self._change[self._places[name], name] if np.ndim(name) == 0 else 1.0
