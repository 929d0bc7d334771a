"""Feedback in a run's life: restarts, several ranks and run files."""

import numpy as np
import pytest
from helpers import launch, loops
from helpers.loops import LEAD_CURRENTS, spinful_site, wire

import swpa_petsc as swpa

pytestmark = pytest.mark.filterwarnings("ignore:The system has no leads")


def test_a_junction_in_a_circuit_resumes(tmp_path):
    def simulation(resistance=2.0, **more):
        circuit = swpa.Feedback(
            [swpa.LeadCurrent(0), swpa.ChargePassed(1)],
            [0.0],
            lambda t, y, m: (0.9 - y) / resistance + m[0] - m[1] / 9,
            {0: lambda t, y, m: y[0]},
            labels=["V"],
        )
        system = swpa.superconducting(wire([0.5]), leads={0: 0.6, 1: 0.6})
        observables = {**LEAD_CURRENTS, "passed": swpa.ChargePassed(0)}
        return swpa.Simulation(system, observables=observables, feedback=circuit, tol=1e-2, **more)

    run, path = simulation(), tmp_path / "state.h5"
    run.advance([0, 2])
    run.save(path)
    resumed = simulation(resume=path)
    for one in (run, resumed):
        one.advance([3, 5])
    assert resumed.result().table().values == pytest.approx(run.result().table().values, abs=1e-5)
    assert swpa.load(path).feedback_labels == ["V"] and swpa.load(path).feedback[1, 0] > 0.3
    with pytest.raises(swpa.InputError, match="function of the feedback"):
        simulation(2.1, resume=path)


def test_a_changed_function_is_refused_in_joules(tmp_path):
    dot = swpa.System([[3e-22]], [swpa.Lead(0, -1e-21, -1e-21), swpa.Lead(0, -1e-21, -8e-22)])

    def begin(voltage, **more):
        gate = swpa.Feedback(biases={0: lambda *_: voltage})
        return swpa.Simulation(dot, feedback=gate, tol=1e-2, **more)

    first = begin(1e-22)
    first.advance(1e21)
    first.save(tmp_path / "state.h5")
    with pytest.raises(swpa.InputError, match="a function of the feedback"):
        begin(2e-22, resume=tmp_path / "state.h5")


def test_a_resumed_spin_keeps_its_exchange_field(tmp_path):
    def begin(**more):
        spin = swpa.ClassicalSpin([0, 1], 0.8, [1, 0, 0], field=[0, 0, 0.5])
        return swpa.Simulation(spinful_site(0.2), densities=[0], feedback=spin, tol=1e-2, **more)

    first = begin()
    first.advance(1)
    first.save(tmp_path / "state.h5")
    resumed = begin(resume=tmp_path / "state.h5").advance(3).table().values
    assert resumed == pytest.approx(first.advance(3).table().values, abs=1e-3)


def test_two_ranks_agree_with_one_and_fail_together(tmp_path):
    alone = loops.on_any_ranks(save=tmp_path / "state.h5")
    launch.python(loops.__file__, tmp_path / "found.npz", tmp_path / "state.h5", ranks=2)
    found = np.load(tmp_path / "found.npz")
    assert np.abs(found["numbers"] - alone).max() < 1e-4
    assert found["kept"].tolist() == [2, 2] and all("rate at t = 1.5" in text for text in found["messages"])


RUN_FILE = """
energy_unit = "meV"
tol = 1e-2
time = {end = 3, step = 1}
observe = {lead_currents = [0, 1]}
device = {matrix = [[0.1, 0], [0, 0.1]], spin = 1, positions = [0, 1]}
mean_field = {strength = "0.5 meV", screening_length = 2.0}

[[circuits]]
lead = 0
source = "0.4 mV"
resistance = "10 kOhm"
capacitance = "0.2 fF"
inductance = "3 nH"

[[spins]]
sites = "0..1"
exchange = 0.5
direction = [1, 0, 1]
field = [0, {kind = "sine", amplitude = 0.1, omega = 1}, "50 GHz"]
damping = 0.1
"""


RUN_FILE += 2 * "[[leads]]\ncell = [[0, 0], [0, 0]]\nhop = [[-1, 0], [0, -1]]\ncontact = [[-1, 0], [0, -1]]\n"


def test_a_run_file_says_the_same_as_the_library(tmp_path):
    (path := tmp_path / "run.toml").write_text(RUN_FILE)
    file, units = swpa.RunFile(path), swpa.Units("meV")
    read = swpa.simulate(file.system, file.times, **file.settings)
    circuit = swpa.RLC(0, 0.4, units("10 kOhm"), 3 * units.nH, 0.2 * units.fF)
    spin = swpa.ClassicalSpin(
        [0, 1], 0.5, [1, 0, 1], field=[0, swpa.Sine(0.1, 1), 50 * units.GHz], damping=0.1
    )
    field = swpa.Hartree(0.5, kernel=np.eye(2) + (1 - np.eye(2)) * np.exp(-0.5) / np.sqrt(2))
    keywords = {"observables": LEAD_CURRENTS, "feedback": [circuit, spin], "mean_field": field, "tol": 1e-2}
    direct = swpa.simulate(spinful_site(0.1), file.times, **keywords, units=units)
    assert read.table().values == pytest.approx(direct.table().values, abs=1e-9)
    assert read.table().units[-5:-2] == ["mV", "µA", "1"]
    for key, value, words in [
        ("circuits.0.resistance", "3 fF", "circuits.0.resistance"),
        ("circuits.0.lead", 2, "circuits.0.lead"),
        ("spins.0.sites", [0], "In spins.0.*pairs"),
        ("mean_field.kernel", [[1, 0], [0, 1]], "either a kernel"),
    ]:
        with pytest.raises(swpa.InputError, match=words):
            file.changed({key: value})
