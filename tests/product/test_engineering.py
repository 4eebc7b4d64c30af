"""An initial state, and the notice about resonances that white noise drowns."""

import re
import warnings

import jax
import numpy as np
import pytest
import scipy.signal
from support import DATA, needs_data, random_system

import jdromor as jd
from jdromor._ambiguity.band import band_filter
from jdromor._certify.request import Request
from jdromor._reduction.resonances import note_drowned_resonances


@pytest.mark.parametrize("dt", [0.1, 0])
def test_simulate_from_an_initial_state(dt):
    system, random = random_system(0, dt=dt), np.random.default_rng(0)
    inputs, x0 = random.standard_normal((30, 2)), random.standard_normal(system.order)
    held = system.to_scipy() if dt else system.to_scipy().to_discrete(0.1)
    found = jax.jit(lambda x0: jd.simulate(system, inputs, dt=0.1, x0=x0))(x0)
    np.testing.assert_allclose(found, scipy.signal.dlsim(held, inputs, x0=x0)[1], atol=1e-12)


def test_an_initial_state_must_fit():
    with pytest.raises(jd.InputError, match="each of 1 states"):
        jd.simulate(jd.StateSpace(0.5, 1, 1, dt=1), [0, 0], x0=[1, 2])
    with pytest.raises(jd.InputError, match="sparse"):
        jd.simulate(jd.SparseSystem(np.eye(1) / 2, [1], [1], dt=1), [0, 0], x0=[1])


def test_an_acceleration_is_noticed_and_a_band_brings_its_resonance_back():
    rates, tip = 2 * np.pi * 5 * np.arange(1, 13) ** 2.0, np.ones(12)  # as in a beam
    beam = np.eye(12), np.diag(0.04 * rates), np.diag(rates**2), tip
    position, acceleration = (
        jd.StateSpace.from_second_order(*beam, **{name: tip}) for name in ("Cp", "Ca")
    )

    def lowest_hertz(result):
        return np.abs(np.linalg.eigvals(result.model.A)).min() / (2 * np.pi)

    with pytest.warns(jd.Notice, match="lowest resonance, which is at 5 Hz") as caught:
        assert lowest_hertz(jd.reduce(acceleration, jd.WassersteinBall(1, 0.5), 6, effort=0)) > 100
    high = float(re.search(r"--band 0,(\d+)", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error"):
        jd.reduce(position, jd.WassersteinBall(1, 0.5), 6, effort=0)
        ball = jd.WassersteinBall(1, 0.5, filter=band_filter(0, high, 0))
        assert lowest_hertz(jd.reduce(acceleration, ball, 6, effort=0)) == pytest.approx(
            5, rel=0.01
        )


@needs_data
@pytest.mark.parametrize(
    ("name", "weights"),
    [("iss", None), ("beam", None), ("cdplayer", None), ("cdplayer", "relative")],
)
def test_ordinary_structures_are_not_noticed(name, weights):
    system = jd.load(DATA / f"{name}.mat", dt=0)
    ball = jd.WassersteinBall(np.diag([0.01, 1, 1][-system.n_inputs :]), 0)
    (certifier,) = Request("reduce", system, ball, None, output_weights=weights).certifiers
    with warnings.catch_warnings(action="error"):
        note_drowned_resonances(certifier, certifier.truncation(6))
