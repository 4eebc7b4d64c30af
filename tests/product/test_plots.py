import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import slicot_worst_case
from support import random_system

import jdromor as jd


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_error_against_radius(paper, paper_result):
    drawn = curves(jd.plots.error_against_radius(paper[0], paper_result, [0.5, np.sqrt(2)]))
    ball = jd.WassersteinBall(paper[1].covariance, 0.5)
    assert drawn["jdromor"][0, 1] == pytest.approx(
        slicot_worst_case(paper[0], paper_result.model, ball)
    )
    assert drawn["truncation, nominal weight"][1, 1] == pytest.approx(8.8e-4, rel=1e-5)


@pytest.mark.parametrize("dt", [0.1, 0])
def test_frequency_response_matches_python_control(dt):
    system = random_system(0, dt=dt)
    model = jd.balanced_truncation(system, 2)
    rates, values = curves(jd.plots.frequency_response(system, model))["error"].T
    response = (system.to_control() - model.to_control())(
        np.exp(1j * rates * dt) if dt else 1j * rates
    )
    np.testing.assert_allclose(values, np.linalg.norm(response, 2, axis=(0, 1)), rtol=1e-9)


def test_time_response_draws_the_given_inputs():
    system, model = jd.StateSpace(0.5, 1, 1, dt=2), jd.StateSpace(0, 1, 1, dt=2)
    drawn = curves(jd.plots.time_response(system, model, [1, 0, 0, 0]))
    assert drawn["error"].tolist() == [[0, 0], [2, 0], [4, 0.5], [6, 0.25]]


def test_time_response_with_a_mean_starts_settled(paper):
    result = jd.reduce(paper[0], jd.WassersteinBall(np.eye(2), 0.1, mean=[1e3, 0]), 2)
    drawn = curves(jd.plots.time_response(paper[0], result))
    assert drawn["system"][0, 1] == pytest.approx(1e3 * paper[0].to_control().dcgain()[0, 0])
    assert np.mean(drawn["error"][:, 1] ** 2) < 2 * result.bound


def test_summary_of_an_exact_model(paper):
    with pytest.warns(jd.Notice):
        result = jd.reduce(*paper, 4)
    figure = jd.plots.summary(paper[0], result)
    figure.canvas.draw()
    assert len(figure.axes) == 5


@pytest.mark.parametrize("dt", [0.1, 0])
def test_bode_and_step_response_match_python_control(dt):
    system = random_system(0, dt=dt)
    model, theirs = jd.balanced_truncation(system, 2), system.to_control()
    magnitude, phase = jd.plots.bode(system, model).axes[1:4:2]  # from the second input
    hertz, values = curves(magnitude)["system"].T
    found = values * np.exp(1j * np.radians(curves(phase)["system"][:, 1]))
    points = np.exp(2j * np.pi * hertz * dt) if dt else 2j * np.pi * hertz
    np.testing.assert_allclose(found, theirs(points)[0, 1], rtol=1e-9)
    time, values = curves(jd.plots.step_response(system, model, duration=3).axes[1])["system"].T
    assert time[-1] == pytest.approx(3)
    np.testing.assert_allclose(values, theirs.step_response(time).outputs[0, 1], atol=1e-9)


def test_pictures_show_the_weighted_error_that_is_bounded(paper):
    results = jd.reduce(*paper, [2, 1], output_weights=[10])
    drawn = curves(jd.plots.error_against_radius(paper[0], results[0], [0.5, np.sqrt(2)]))
    assert drawn["jdromor"][1, 1] == pytest.approx(results[0].bound, rel=1e-5)
    assert drawn["truncation, nominal weight"][1, 1] == pytest.approx(8.8e-2, rel=1e-5)
    drawn = curves(jd.plots.error_against_order(results))
    assert drawn["worst case: certified bound"].tolist() == [
        [1, results[1].bound],
        [2, results[0].bound],
    ]


def test_the_title_leads_with_ordinary_inputs_and_the_log(paper, paper_result):
    log = np.random.default_rng(0).standard_normal((20_000, 2)) * [0.1, 1]
    title = jd.plots.summary(paper[0], paper_result, samples=log).get_suptitle()
    ordinary, met, _, _, worst = map(float, re.findall(r"([\d.]+)%", title))
    assert (ordinary, met, worst) == (15, pytest.approx(15, rel=0.03), 4.5)
