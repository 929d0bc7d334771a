"""The collocation step gives what plain TS steps give. The soak's check `forced_way` tries every way."""

import numpy as np
import pytest

import swpa_petsc as swpa
from swpa_petsc.bases.problem import Problem
from swpa_petsc.engine.ways import Integrate, Respond
from swpa_petsc.run.runner import Runner

TIMES = np.linspace(0, 18, 9)


def random_system(seed):
    """Biases on both leads, a gate and a driven bond at a contact, from slow and weak to fast and strong."""
    rng = np.random.default_rng(seed)
    device = np.diag(rng.normal(size=5) / 2) - np.diag(np.exp(1j * rng.normal(size=4)), 1)
    device = np.triu(device) + np.triu(device, 1).conj().T
    bond = np.zeros((5, 5), complex)
    bond[0, 1], bond[1, 0], bond[4, 4] = 0.5j, -0.5j, 1
    strength, omega = (0.2, 0.3) if seed % 2 else (1.5, 3.0)
    leads = [
        swpa.Lead(0, -1, -0.8 * np.eye(1, 5), swpa.Sine(strength, omega)),
        swpa.Lead(0.2, -1.1, -np.eye(1, 5, 4), swpa.Gaussian(-strength, 1, 2) + swpa.Step(0.2)),
    ]
    return swpa.System(device, leads, [(swpa.Sine(strength, 0.7 * omega), bond), (0.3, np.eye(5))])


def by(way, system, tol):
    """With `way` wherever it bids, and plain steps elsewhere."""
    wanted = {"currents": [(0, 1), ((0, 1, 0), (0, 0, 0))], "densities": [4, (1, 0, 0)]}
    observables = {"charge": swpa.ChargePassed(0), "heat": swpa.EnergyCurrent(1)}
    runner = Runner(Problem(system, **wanted, observables=observables, tol=tol, basis=swpa.ClosedBasis()))
    engine = runner.engine
    engine.ways = [each for each in engine.ways if isinstance(each, way | Integrate)]
    bid = engine.ways[-1].bid
    engine.ways[-1].bid = lambda outlook: (offer := bid(outlook)) and offer._replace(cost=0, investment=0)
    list(runner.steps(TIMES))
    return runner.result()


@pytest.mark.parametrize(("seed", "tol"), [(0, 1e-3), (1, 1e-6), (2, 1e-5)])
def test_the_response_to_drives_of_low_rank_equals_plain_steps(seed, tol):
    plain, responded = (by(way, random_system(seed), tol) for way in (Integrate, Respond))
    assert responded.info["ways"]["respond"] >= 3
    assert np.abs(responded.columns() - plain.columns()).max() < tol / 10


def test_simulate_calls_no_function_beyond_the_last_time():
    asked = []
    ring = swpa.Ring(5, 3, bias=lambda t: asked.append(t) or 0.3)
    swpa.simulate(ring, [20.0], [(0, 1)], tol=1e-2)
    assert max(asked) <= 20
