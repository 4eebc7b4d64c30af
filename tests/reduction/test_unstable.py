"""`keep_unstable` through the rest of the product. tests/systems has the split itself."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from plants import matrices, scrambled, two_masses, unstable_plant
from spectra import exact_worst_case
from support import coloured_ball, random_ball, random_system

import jdromor as jd

BALL = random_ball(0)


@pytest.fixture(scope="module")
def flutter():
    plant, stable, _ = unstable_plant("flutter", 0)
    plant = scrambled(plant, 0)
    return plant, stable, jd.reduce(plant, BALL, 4, keep_unstable=True)


def test_the_result_says_what_was_kept(flutter):
    plant, stable, result = flutter
    np.testing.assert_allclose(np.sort_complex(result.kept_poles), [0.1 - 2j, 0.1 + 2j])
    assert "stable part" in repr(result)
    assert (result.model.order, result.lmi.model.order) == (4, 4)
    assert result.bound == pytest.approx(jd.reduce(stable, BALL, 2).bound, rel=1e-5)
    assert jd.lower_bound(plant, BALL, 4, keep_unstable=True) == result.lower_bound
    found = jd.evaluate(plant, result.model, BALL)
    assert (found.bound, found.order, found.kept_order) == (result.bound, 4, 2)


def test_a_model_that_lacks_the_poles_has_no_bound(flutter):
    plant, stable, result = flutter
    with pytest.raises(jd.InputError, match="keep_unstable=True"):
        jd.certify(plant, stable, BALL)
    A, B, C, D = matrices(result.model)
    with pytest.raises(jd.InputError, match="do not cancel"):
        jd.certify(plant, jd.StateSpace(A, 1.000001 * B, C, D, dt=0), BALL)


def test_the_kept_poles_count_towards_the_order(flutter):
    plant, stable, result = flutter
    with pytest.raises(jd.InputError, match="order of at least 2"):
        jd.reduce(plant, BALL, 1, keep_unstable=True)
    with pytest.raises(jd.InputError, match="order of at least 4"):
        jd.reduce(plant, BALL, 3, keep_unstable=True, match_dc=True)
    bare = jd.reduce(plant, BALL, 2, keep_unstable=True)
    assert bare.model.order == 2
    nothing = jd.StateSpace(-1, np.zeros((1, 2)), np.zeros((2, 1)), dt=0)
    assert bare.bound == pytest.approx(exact_worst_case(stable, nothing, BALL), rel=1e-5)
    tolerance = 1.02 * result.relative_error
    assert jd.reduce(plant, BALL, tolerance=tolerance, keep_unstable=True).model.order == 4


def test_a_plant_with_no_stable_pole_is_returned_whole():
    body = jd.StateSpace([[0, 1], [0, 0]], [0, 1], [1, 0], dt=0)
    for size in ({"order": 2}, {"tolerance": 0.1}):
        result = jd.reduce(body, jd.WassersteinBall(1, 0.5), keep_unstable=True, **size)
        assert result.model.order == 2
        assert result.bound < 1e-25


def test_a_stable_system_gives_the_same_result_with_the_option():
    system = random_system(0, dt=0)
    results = [jd.reduce(system, BALL, 2, keep_unstable=flag) for flag in (False, True)]
    assert results[0].bound == results[1].bound
    assert not len(results[1].kept_poles)


def test_with_a_correlated_ball():
    plant, stable, _ = unstable_plant("double integrator", 0, dt=1.0)
    ball = coloured_ball(0, 1.0, True, mean=True)
    result = jd.reduce(plant, ball, 4, keep_unstable=True)
    A, B, C, D = matrices(result.model)
    exact = exact_worst_case(stable, jd.StateSpace(A[2:, 2:], B[2:], C[:, 2:], D, dt=1), ball)
    assert exact <= result.bound <= 1.001 * exact


def test_pictures(flutter):
    plant, _, result = flutter
    figure = jd.plots.summary(plant, result)
    assert "8 states reduced to 4" in figure.get_suptitle()
    assert "stable part" in figure.get_suptitle()
    assert len(jd.plots.hankel_values(plant, 4).lines[0].get_xdata()) == 2
    plt.close("all")


@pytest.mark.parametrize("plant", [unstable_plant("flutter", 0)[0], two_masses()])
def test_the_commands(plant, cli, tmp_path):
    source, saved = tmp_path / "plant.npz", tmp_path / "small.mat"
    jd.save(source, plant)
    reduce = "reduce", source, "--order", plant.order // 2, "--radius", 0.5, "--output", saved
    assert "--keep-unstable" in cli(*reduce).err
    run = cli(*reduce, "--keep-unstable", "--plot", tmp_path / "small.png")
    assert run.status == 0, run.err
    assert ("diverge" in run.out) == bool(len(jd.load_reduction(saved).kept_poles))
    assert "is confirmed" in cli("evaluate", source, saved).out
    facts = json.loads(cli("info", source, "--keep-unstable", "--json").out)
    assert facts["unstable_poles"] + facts["marginal_poles"] == 2
    assert len(facts["hankel_singular_values"]) == facts["stable_states"] == plant.order - 2
