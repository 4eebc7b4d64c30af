"""Transfer functions of other libraries, against their own frequency responses."""

import control
import numpy as np
import pytest
import scipy.signal

import jdromor as jd

s, z = control.tf("s"), control.tf("z")
LAGS = (7200 * s + 1) * (3600 * s + 1) * (1800 * s + 1) * (900 * s + 1) * (600 * s + 1)
SLOW = (1 - 2000 * s) / LAGS / (300 * s + 1)


def response(system, points):
    A, B, C, D = (np.array(getattr(system, name)) for name in "ABCD")
    return np.stack([C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D for z in points], -1)


@pytest.mark.parametrize(
    ("source", "states"),
    [
        (SLOW, 6),
        (1e-14 * control.tf([1, 2], [1, 3, 5, 2]), 3),
        (control.tf(*scipy.signal.butter(8, 0.01, analog=True)), 8),
        (control.tf([3, 1, 0], [2, 5, 0]), 1),
        (control.feedback(1, (4 * s + 2) / s / (s - 1)) / (s - 1), 2),
        (control.tf([[[1], [1, 0], [3]]], [[[1, 2, 5]] * 3]), 2),
        (
            control.tf(
                [[[1], [0], [2, 1]], [[1, 3], [4], [1]]],
                [[[1, 2, 5], [1, 1], [1, 4]], [[1, 2, 5], [1], [3, 1]]],
            ),
            4,
        ),
    ],
)
def test_polynomials_keep_every_coefficient(source, states):
    system, points = jd.as_state_space(source), 1j * np.geomspace(1e-4, 1e-2, 7)
    assert system.order == states
    np.testing.assert_allclose(response(system, points), source(points, squeeze=False), rtol=1e-10)


def test_scipy_polynomials_with_two_outputs():
    system = jd.as_state_space(scipy.signal.lti([[1, 2], [0, 3]], [1, 3, 2]))
    np.testing.assert_allclose(response(system, [1.0]).ravel(), [0.5, 0.5])


@pytest.mark.parametrize("analog", [False, True])
@pytest.mark.parametrize(
    "design",
    [
        lambda **options: scipy.signal.butter(10, 0.02, **options),
        lambda **options: scipy.signal.butter(7, 0.001, **options),
        lambda **options: scipy.signal.butter(6, 0.01, "high", **options),
        lambda **options: scipy.signal.ellip(7, 1, 60, [0.01, 0.02], "band", **options),
        lambda **_: ([-0.5 + 0.1j, -0.5 - 0.1j, 3], [-1e-6, -0.9, -0.9], -2),
    ],
)
def test_zeros_and_poles_are_not_multiplied_out(design, analog):
    zeros, poles, gain = design(output="zpk", analog=analog)
    source = scipy.signal.ZerosPolesGain(zeros, poles, gain, **({} if analog else {"dt": 0.1}))
    points = 1j * np.geomspace(1e-3, 0.1, 9)
    points = points if analog else np.exp(points)
    expected = gain * np.prod(points[:, None] - zeros, 1) / np.prod(points[:, None] - poles, 1)
    found = response(jd.as_state_space(source), points).ravel()
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("order", [8, 12, 20])
@pytest.mark.parametrize(
    ("form", "cutoff", "dt"),
    [("zpk", 1e4, 0), ("zpk", 0.01, 0), ("ba", 1e4, 0), ("ba", 0.01, 0), ("zpk", 0.02, 1)],
)
def test_long_filters_get_tight_bounds(form, cutoff, dt, order):
    design = scipy.signal.butter(order, cutoff, analog=not dt, output=form)
    if form == "ba":
        source = control.tf(*design)
    else:
        source = scipy.signal.ZerosPolesGain(*design, **({"dt": dt} if dt else {}))
    system = jd.as_state_space(source)
    nothing = jd.StateSpace(-0.5, 0, 0, dt=dt)
    if dt:
        power = np.sum(scipy.signal.sosfilt(scipy.signal.zpk2sos(*design), np.eye(1, 50_000)) ** 2)
    else:
        power = cutoff / (2 * order * np.sin(np.pi / (2 * order)))
    assert power <= jd.certify(system, nothing, jd.WassersteinBall(1, 0)) <= (1 + 1e-5) * power


def test_factors_that_cancel():
    average = (z**8 - 1) / (z**7 * (z - 1)) / 8
    assert jd.h2_norm(average) ** 2 == pytest.approx(1 / 8)
    assert jd.h2_norm(scipy.signal.lti([0], [0, -1, -2], 1)) ** 2 == pytest.approx(1 / 12)
    loop = (0.7 * s + 0.3) / (s - 0.1) / (s + 0.7)
    with pytest.warns(jd.Notice, match="minreal"):
        jd.as_state_space(loop / (1 + loop))


def test_the_bound_holds_for_the_filter_itself():
    design = scipy.signal.butter(10, 0.02, output="zpk")
    result = jd.reduce(scipy.signal.ZerosPolesGain(*design, dt=1), jd.WassersteinBall(1, 0), 8)
    impulse = np.eye(1, 20_000)[0]
    error = scipy.signal.sosfilt(scipy.signal.zpk2sos(*design), impulse)
    error -= np.ravel(jd.simulate(result.model, impulse[:, None]))
    assert error @ error <= result.bound <= 1.0001 * error @ error


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (control.tf([1, 2, 3], [1, 1]), "must be proper"),
        (scipy.signal.ZerosPolesGain([1, 2], [-1], 1), "must be proper"),
        (scipy.signal.ZerosPolesGain([], [-1 + 1j, -1 - 2j], 1), "without its conjugate"),
        (scipy.signal.ZerosPolesGain([], [np.nan], 1), "must be finite"),
        (control.tf([2], [1]), "constant gain"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(jd.InputError, match=message):
        jd.as_state_space(source)


@pytest.mark.parametrize("dt", [None, True, float(np.float32(0.05))])
def test_a_model_takes_the_period_that_it_does_not_contradict(dt):
    system = jd.StateSpace(0.5, 1, 2, dt=0.05)
    assert jd.error_matrix(system, control.ss(0.5, 1, 1, 0, dt)) == pytest.approx(4 / 3)
