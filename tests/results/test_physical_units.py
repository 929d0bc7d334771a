"""Physical units, from the run file to every table, picture and result file."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import constants

import swpa_petsc as swpa
from swpa_petsc.cli.main import main

G0 = constants.value("conductance quantum")

WIRE = """energy_unit = "meV"
kT = "0.1 K"
tol = 1e-4
units = { time = "ps", current = "nA" }
device.matrix = 0
leads = [{cell = 0, hop = "-0.01 eV", contact = -10, bias = "1 mV"}, {cell = 0, hop = -10, contact = -10}]
time = { end = "20 ps", step = "500 fs" }
observe = { lead_currents = [1], densities = [0] }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("wire.toml").write_text(WIRE)


def test_units_agree_with_codata():
    units, joule = swpa.Units("2.7 eV"), 2.7 * constants.e
    expected = {
        "fs": 1e-15 * joule / constants.hbar,
        "GHz": 1e9 * constants.h / joule,
        "K": constants.k / joule,
        "mV": 1e-3 / 2.7,
        "uA": 1e-6 / constants.e * constants.hbar / joule,
    }
    assert {name: getattr(units, name) for name in expected} == pytest.approx(expected, rel=1e-9)
    laws = [units.V / units.Ohm / units.A, units.Ohm * units.F / units.s, units.H / units.Ohm / units.s]
    assert [*laws, units.V * units.A / units.W, units("rad/s") * units.s] == pytest.approx([1] * 5)


def test_a_perfect_wire_has_the_conductance_quantum_in_every_output(capsys):
    expected = pytest.approx(G0 * 1e-3 / 1e-9, rel=2e-3)
    assert main(["run", "wire.toml", "--csv", "r.csv", "--out", "r.h5", "--plot", "r.svg"]) == 0
    assert "nA at t = 20 ps" in capsys.readouterr().out
    header, *_, last = Path("r.csv").read_text().splitlines()
    assert header == "time (ps),n(0),lead_current_1 (nA)"
    assert [float(word) for word in last.split(",")[::2]] == [20, expected]
    assert "(nA)" in Path("r.svg").read_text()
    with h5py.File("r.h5") as file:
        assert (file["physical/times"][-1], file["physical/times"].attrs["units"]) == (
            pytest.approx(20),
            "ps",
        )
        assert (file["physical/observables"][-1, 0], file["physical/observable_units"][0]) == (
            expected,
            b"nA",
        )
    assert swpa.load("r.h5").table()["lead_current_1"][-1] == expected

    assert main(["iv", "wire.toml", "--values", "1000uV"]) == 0
    assert Path("wire-iv.csv").read_text().startswith("bias (mV),into lead 1 (nA)\n1,77.")
    assert main(["sweep", "wire.toml", "--vary", "leads.0.bias", "--values", "1mV"]) == 0
    assert np.loadtxt("wire-sweep/leads.0.bias.csv", delimiter=",", skiprows=1)[2] == expected


def test_a_convergence_study_comes_in_the_units_that_it_names(capsys):
    Path("wire.toml").write_text(WIRE.replace(", densities = [0]", "").replace('"20 ps"', '"2 ps"'))
    assert main(["converge", "wire.toml", "--values", "1e-2,1e-3", "--exact", "77 nA"]) == 0
    assert "The quantity is lead_current_1 (nA)" in capsys.readouterr().out
    header, *_, last = Path("wire-converge/tol.csv").read_text().splitlines()
    assert header == "tol,modes,seconds,quantity (nA),error (nA)"
    quantity, error = map(float, last.split(",")[3:])
    assert (quantity, error) == (pytest.approx(G0 * 1e6, rel=0.02), pytest.approx(abs(quantity - 77)))


@pytest.mark.parametrize(
    "rate", ['frequency = "250 GHz"', 'omega = "0.25 THz"', 'omega = "1.5707963268 rad/ps"']
)
def test_hertz_count_cycles(rate):
    Path("wire.toml").write_text(WIRE.replace('"1 mV"', f'{{kind = "sine", amplitude = 1, {rate}}}'))
    run = swpa.RunFile("wire.toml")
    assert run.system.leads[0].bias(np.array([1, 2, 3]) * run.units.ps) == pytest.approx([1, 0, -1], abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"20 ps"', '"20 mV"', "time.end.*unit of time"),
        ('"20 ps"', '"20 pss"', "time.end.*fs, ps or ns"),
        ('"meV"', '"mev"', "energy_unit.*eV, meV"),
        ('"nA"', '"nV"', "units.*nA or µA"),
        (WIRE[: WIRE.index("device")], "", 'energy_unit = "eV"'),
        ("kT", "temperature", "did you mean 'kT'.*not kelvins"),
        ("step", "dt", "did you mean 'step'"),
        (', step = "500 fs" }', " }\nsolver.dt = 1", "time.step.*solver.dt is the integrator's"),
        ("leads =", "# leads =", "has no leads"),
    ],
)
def test_mistakes_say_what_to_write(old, new, cause):
    Path("wire.toml").write_text(WIRE.replace(old, new))
    with pytest.raises(swpa.InputError, match=cause):
        swpa.RunFile("wire.toml").times  # noqa: B018


def test_a_dropped_end_is_named_with_its_cure():
    Path("wire.toml").write_text(WIRE.replace("500 fs", "3 ps"))
    with pytest.warns(swpa.InputWarning, match="t = 18 ps, not at time.end = 20 ps.*count = 8"):
        swpa.RunFile("wire.toml").times  # noqa: B018
    Path("wire.toml").write_text(WIRE.replace('step = "500 fs"', "count = 8"))
    run = swpa.RunFile("wire.toml")
    assert run.times[-1] == 20 * run.units.ps
