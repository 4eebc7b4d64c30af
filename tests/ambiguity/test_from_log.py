"""A correlated ball from a log, judged against processes whose spectra are known."""

import numpy as np
import pytest
import scipy.signal

import jdromor as jd

ROWS = 2000
TIME = np.arange(2 * ROWS)
CIRCLE = np.exp(1j * np.pi * (np.arange(256) + 0.5) / 256)[:, None, None]
COUPLING, MIXING = np.array([[0.8, 0.3], [-0.2, 0.5]]), np.array([[1, 0], [0.5, 2]])
COUPLED = MIXING + COUPLING @ np.linalg.solve(CIRCLE * np.eye(2) - COUPLING, MIXING)


def fit(log, **options):
    return jd.WassersteinBall.from_samples(log, correlated=True, **options)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape or 2 * ROWS)


def red(seed):
    return scipy.signal.lfilter([1], [1, -0.8], noise(seed))


def coupled(white):
    """x[t] = COUPLING x[t − 1] + MIXING white[t]."""
    poles, vectors = np.linalg.eig(COUPLING)
    drives = np.linalg.solve(vectors, MIXING @ white.T)
    modes = [scipy.signal.lfilter([1], [1, -p], u) for p, u in zip(poles, drives, strict=True)]
    return (vectors @ modes).real.T


def gain(ball, z):
    A, B, C, D = (np.array(getattr(ball.filter, one)) for one in "ABCD")
    return C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D


def distance(ball, response, mean=0):
    """Of the process with that frequency response and mean."""
    gains = np.linalg.svdvals(np.linalg.solve(gain(ball, CIRCLE), response))
    bias = np.linalg.solve(gain(ball, 1), np.array(ball.mean) - mean)
    return np.sqrt(np.sum((gains - 1) ** 2) / len(CIRCLE) + bias @ bias)


def test_a_long_log_gives_its_own_filter_and_a_small_radius():
    ball = fit(coupled(noise(0, 200_000, 2)) + np.array([3, -1]))
    assert ball.correlated
    assert ball.filter.order == 2
    assert distance(ball, COUPLED, [3, -1]) < ball.radius < 0.02


@pytest.mark.parametrize(
    ("confidence", "freedom", "least", "most"),
    # The radius allows for lags that this process lacks, so a low confidence is overshot.
    [(0.95, 1000, 0.9, 0.995), (0.95, 5, 0.88, 0.995), (0.5, 1000, 0.5, 0.88)],
)
def test_the_true_process_is_held_at_about_the_confidence(confidence, freedom, least, most):
    random = np.random.default_rng(0)
    whites = random.standard_t(freedom, (120, 1000, 2)) * np.sqrt(1 - 2 / freedom)
    balls = [fit(coupled(white), confidence=confidence) for white in whites]
    assert least <= np.mean([distance(one, COUPLED) <= one.radius for one in balls]) <= most


def test_the_radius_covers_what_a_filter_of_limited_order_misses():
    echoed = scipy.signal.lfilter(np.r_[1, np.zeros(44), 0.5], [1], noise(0, 50_000))
    ball = fit(echoed)
    assert distance(ball, 1 + 0.5 / CIRCLE**45) == pytest.approx(float(ball.radius), rel=0.1)


@pytest.mark.parametrize(("size", "pole", "mean"), [(1.5, 0, 0), (1, 0.5, 0), (1, 0, 0.3)])
def test_a_change_along_the_log_is_covered_and_counted_once(size, pole, mean):
    log = noise(1, 40_000)
    log[10_000:20_000] = mean + scipy.signal.lfilter([size], [1, -pole], log[10_000:20_000])
    ball = fit(log)
    changed = distance(ball, size / (1 - pole / CIRCLE), mean)
    assert changed == pytest.approx(float(ball.radius), rel=0.2)


def test_units_do_not_matter():
    log = coupled(noise(2, ROWS, 2)) * np.linspace(1, 2, ROWS)[:, None]
    units, offsets = np.array([1e-9, -1e12]), np.array([5e-9, 1e13])
    plain, converted = fit(log), fit(log * units + offsets)
    assert converted.radius == pytest.approx(float(plain.radius), rel=1e-9)
    np.testing.assert_allclose((converted.mean - offsets) / units, plain.mean, atol=1e-12)
    spectra = [
        one @ one.conj().swapaxes(1, 2)
        for one in (gain(plain, CIRCLE), gain(converted, CIRCLE) / units[:, None])
    ]
    np.testing.assert_allclose(*spectra, rtol=1e-8)


def test_a_smooth_log_keeps_its_weak_bands():
    top, bottom = [1e-3], scipy.signal.butter(3, 0.05)[1]
    ball = fit(scipy.signal.lfilter(top, bottom, noise(3))[ROWS:])
    assert distance(ball, top / np.polyval(bottom[::-1], 1 / CIRCLE)) < ball.radius < 0.2


def test_twenty_columns_give_a_filter_of_modest_order():
    assert fit(np.diff(noise(4, 20_000, 20), axis=0)).filter.order <= 40


@pytest.mark.parametrize(
    ("second", "notice"),
    [
        (np.full(2 * ROWS, 0.1), "rank 1: some are constant"),
        (2 * red(5) + 1, "rank 1: some are constant, or follow from the others"),
        (np.sin(0.3 * TIME), r"tone, with a period of 21\.?\d? rows"),
    ],
    ids=["constant", "collinear", "tone"],
)
def test_the_bound_holds_on_the_rest_of_a_degenerate_log(paper, second, notice):
    system, log = paper[0], np.c_[red(5), second]
    with pytest.warns(jd.Notice, match=notice):
        ball = fit(log[:ROWS])
    model = jd.balanced_truncation(system, 2)
    errors = np.array(jd.simulate(system, log) - jd.simulate(model, log))[ROWS:]
    assert np.mean(errors**2) < jd.certify(system, model, ball) < np.inf


@pytest.mark.parametrize(
    "log",
    [TIME * 1.0, TIME / 1000 + noise(6), TIME / 8000 + noise(6), noise(6).cumsum()],
    ids=["ramp", "noisy ramp", "faint ramp", "random walk"],
)
def test_a_trend_is_reported(log):
    with pytest.warns(jd.Notice, match=r"trend.*Give a longer log"):
        fit(log)


def test_logs_that_allow_no_fit_are_refused():
    with pytest.raises(jd.InputError, match=r"at least 100 rows\. Give a longer log"):
        fit(noise(7, 99, 2))
    with pytest.raises(jd.InputError, match="every column of samples is constant"):
        fit(np.full((200, 2), 0.1))
