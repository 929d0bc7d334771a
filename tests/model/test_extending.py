"""A new waveform, drive or observable is one class that supplies what its base class asks for."""

from dataclasses import dataclass

import numpy as np
import pytest

import swpa_petsc as swpa
from swpa_petsc.model.drives import BaseDrive, Entries
from swpa_petsc.model.observables import Observable, Term
from swpa_petsc.model.waveforms import Formula

pytestmark = pytest.mark.filterwarnings("ignore:The system has no leads")
LEVELS, FLIP = np.diag([-1, 1]), np.array([[0, 1], [1, 0]])


def rotated(drive, end):
    """Return the density of the lower of two levels, which from t = 0 on feel nothing but the drive."""
    system = swpa.System(LEVELS, drives=[(-1.0, LEVELS), drive])
    return swpa.simulate(system, [end], densities=[0]).densities[0, 0]


def test_a_waveform_of_the_users_own_class_is_read_although_it_names_its_final_value():
    class Pulse(swpa.Waveform):
        def _values(self, times):
            return 0.5 * ((times > 20) & (times < 21))

        def final(self):
            return 0.0

        def describe(self):
            return {"kind": "pulse"}

    assert rotated((Pulse(), FLIP), 60) == pytest.approx(2 * np.cos(0.5) ** 2, abs=1e-5)


def test_a_formula_needs_only_its_values_kinks_and_final_value():
    @dataclass(frozen=True)
    class Arch(Formula):
        start: float
        duration: float

        def _values(self, times):
            return self.amplitude * np.sin(np.pi * np.clip((times - self.start) / self.duration, 0, 1))

        def _kinks(self):
            return np.array([self.start, self.start + self.duration])

        def final(self):
            return 0.0

    arch, area = Arch(50.0, 33.3, 0.01), 1 / np.pi
    assert arch.integral(60) == pytest.approx(area)
    assert rotated((arch, FLIP), 60) == pytest.approx(2 * np.cos(area) ** 2, abs=1e-5)


def test_a_drive_needs_only_its_terms_and_coefficients():
    class TurningHopping(BaseDrive):
        size = 2

        def entries(self):
            return Entries(*map(np.array, ([0, 1, 0, 1], [1, 0, 1, 0], [0, 0, 1, 1], [1, 1, -1j, 1j])))

        def coefficients(self, times):
            return 0.3 * np.column_stack([np.cos(0.8 * times), np.sin(0.8 * times)])

        def describe(self):
            return {"waveform": {"kind": "function"}}

    # Rabi's formula, with the coupling 0.3 and half the detuning 0.4.
    assert rotated(TurningHopping(), 4) == pytest.approx(2 * (1 - 0.36 * np.sin(0.5 * 4) ** 2), abs=1e-5)


def test_an_observable_needs_only_its_terms():
    class BondEnergy(Observable):
        def terms(self, system):
            [a], [b] = system.orbitals(0), system.orbitals((0, 0, 0))
            return [Term(2 * system.spin, (b, a), a, b)]

    chain = swpa.System(0, [swpa.Lead(0, -1, -1), swpa.Lead(0, -1, -1)])
    assert swpa.Stationary(chain).measure({"bond": BondEnergy()})["bond"] == pytest.approx(-4 / np.pi)
