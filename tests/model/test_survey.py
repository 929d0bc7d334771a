"""The analysis of waveforms: polynomials on pieces of time, and for how long a drive stays constant."""

import numpy as np
import pytest
from scipy import sparse

import swpa_petsc as swpa
from swpa_petsc.model.drives import ContactPhase, Drive, Plateaus
from swpa_petsc.model.waveforms import as_waveform

PERIOD, RESOLUTION = np.pi / 2, 1e-9
STEP = PERIOD / 64
ONE = sparse.identity(1, format="csr")


class Counting(Drive):
    """A drive that keeps the times at which it was read."""

    def __init__(self, waveform):
        super().__init__(as_waveform(waveform, "a test"), ONE)
        self.times = []

    def coefficients(self, times):
        self.times += times.tolist()
        return super().coefficients(times)


def plateau(drive, start, end):
    return Plateaus(drive, np.full(drive.size, RESOLUTION), PERIOD, 1.0).after(start, end)


@pytest.mark.parametrize("unit", [1, 1e-21, 1e15])
def test_no_pulse_longer_than_the_grain_is_missed(unit):
    starts = np.random.default_rng(1).uniform(0, 20, 6) + 50 * np.arange(6)

    def pulses(time):
        return unit * ((starts <= time * unit) & (time * unit < starts + 0.051)).sum()

    [drive] = swpa.System(0.0, drives=[(pulses, 1.0)]).drives
    pieces = drive.pieces(0, 300 / unit, 1e-10 * unit, unit)
    assert sum(piece.integral()[0] for piece in pieces) == pytest.approx(6 * 0.051, abs=1e-9)
    assert max(piece.largest()[0] for piece in pieces) == pytest.approx(unit)


@pytest.mark.parametrize(
    ("waveform", "change"),
    [
        (swpa.Step(0.3) + swpa.Step(1, 7e8), 7e8),
        (swpa.Step(1, 5e5) - swpa.Step(1, 5e5 + 1e-4), 5e5),
        (swpa.Gaussian(1, 3e7, 1e-3), 3e7 - 1e-3 * np.sqrt(-np.log(RESOLUTION))),
        (swpa.Gaussian(1, 3e7, 1e4), 3e7 - 1e4 * np.sqrt(-np.log(RESOLUTION))),
        (swpa.Lorentzian(1, 1e8, 1e-2), 1e8 - 1e-2 / np.sqrt(RESOLUTION)),
        (swpa.Ramp(1, 1e8), 1e8 * 2 / np.pi * np.sqrt(RESOLUTION)),
        (swpa.Sampled([0, 4e6, 4e6 + 1, 4e6 + 2], [1, 1, 2, 1]), 4e6),
    ],
)
def test_a_built_in_waveform_is_followed_to_its_first_change_in_few_values(waveform, change):
    drive = Counting(waveform)
    values, until = plateau(drive, 0.0, 1e9)
    assert values == pytest.approx([waveform(0)])
    assert change - 2.1 * STEP <= until <= change + 1e-5
    assert len(drive.times) < 3000


def test_a_jump_ends_a_plateau_exactly():
    assert plateau(Counting(swpa.Step(1, 123.4)), 0.0, 1e3)[1] == 123.4
    assert plateau(Counting(swpa.Step(1, 123.4)), 0.0, 123.4)[1] == 123.4


def test_pulses_that_cancel_at_all_their_kinks_are_seen():
    difference = swpa.Gaussian(1, 1e6, 1) - swpa.Gaussian(1, 1e6, 1.1)
    assert 1e6 - 6 < plateau(Counting(difference), 0.0, 1e9)[1] < 1e6 - 4


def test_a_train_of_narrow_pulses_is_seen_although_it_names_no_kinks():
    train = swpa.Lorentzian(1e-3, 4321.0, 1e-3, period=1e4)
    assert 4319 < plateau(Counting(train), 0.0, 1e9)[1] < 4321


def test_the_tails_of_a_train_lead_the_fit_to_each_pulse():
    train = swpa.Lorentzian(1e3, 3.21, 1e-4, period=10)
    pieces = Counting(train).pieces(0, 30, RESOLUTION, 1.0)
    assert sum(piece.integral()[0] for piece in pieces) == pytest.approx(train.integral(30), abs=1e-7)


def test_many_kinks_without_a_change_are_all_passed():
    times = np.arange(20_000.0)
    values = 1e-12 * np.sin(times) + (times == 19_000)
    assert plateau(Counting(swpa.Sampled(times, values)), 0.0, 1e9)[1] == pytest.approx(18_999, abs=2 * STEP)


def test_a_waveform_that_has_come_to_rest_needs_no_look():
    drive = Counting(swpa.Ramp(0.5, 10) + swpa.Gaussian(1, 20, 2))
    values, until = plateau(drive, 40.0, 1e15)
    assert (values.tolist(), until, len(drive.times)) == ([0.5], 1e15, 1)


def test_an_oscillation_below_the_resolution_is_read_for_a_few_cycles_only():
    drive = Counting(swpa.Sine(RESOLUTION / 10, 1.0))
    assert plateau(drive, 0.0, 1e12)[1] == 1e12
    assert max(drive.times) < 200


def test_an_oscillation_is_seen_although_its_period_divides_the_engines():
    assert plateau(Counting(swpa.Sine(1, 2 * np.pi / STEP)), 0.0, 10.0)[1] == 0


def test_a_function_is_read_on_its_grid_and_not_beyond_the_end():
    drive = Counting(lambda t: 0.3)
    assert plateau(drive, 2.0, 500.0)[1] == 500
    assert min(drive.times) >= 2 and max(drive.times) <= 500
    assert np.diff(drive.times).max() <= STEP * (1 + 1e-9)
    assert len(drive.times) <= 498 / STEP + 2


def test_a_short_pulse_ends_the_plateau_of_a_function():
    assert 321 - STEP <= plateau(Counting(lambda t: 321 < t < 321.051), 0.0, 1e3)[1] <= 321


def test_a_changing_function_costs_three_calls():
    drive = Counting(np.sin)
    assert (plateau(drive, 1.0, 1e9)[1], len(drive.times)) == (1, 3)


@pytest.mark.parametrize("bias", [swpa.Step(0.3), swpa.Step(0.3) + swpa.Sine(1, 0)])
def test_a_constant_bias_keeps_turning_its_contact(bias):
    phase = ContactPhase(bias, ONE, np.ones(1), 1.0)
    assert phase.cycle() == pytest.approx((0, 2 * np.pi / 0.3))
    assert plateau(phase, 5.0, 1e3)[1] < 5 + 2 * STEP
