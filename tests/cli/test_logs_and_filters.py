"""Which ball the command line takes, and what it says of the log."""

import json

import numpy as np
import pytest
import scipy.signal
from spectra import exact_worst_case
from support import coloured_ball, random_system

import jdromor as jd

SYSTEM = random_system(0)
NOISE = np.random.default_rng(0).standard_normal((4000, 2))
LOG = scipy.signal.lfilter([0.5], [1, -0.9], NOISE, axis=0) + np.array([1, 0])


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jd.save("plant.npz", SYSTEM)
    jd.save("continuous.npz", random_system(0, dt=0))
    jd.save("filter.mat", coloured_ball(0, 1.0, True).filter)
    jd.save("small.npz", jd.balanced_truncation(SYSTEM, 2))
    np.savetxt("log.csv", LOG, delimiter=",")
    np.savetxt("white.csv", NOISE, delimiter=",")


def test_a_correlated_log_gets_a_correlated_ball_that_holds_on_replay(cli):
    options = "--samples", "log.csv", "--output", "out.mat", "--plot", "out.png", "--json"
    run = cli("reduce", "plant.npz", "--order", 2, *options)
    facts, saved = json.loads(run.out), jd.load_reduction("out.mat")
    assert "--independent overrides" in run.err
    assert (facts["correlated"], facts["covers_log"], facts["lmi"]) == (True, True, None)
    full, reduced = (scipy.signal.dlsim(one.to_scipy(), LOG)[1] for one in (SYSTEM, saved.model))
    met = np.mean(np.sum((full - reduced) ** 2, axis=1))
    assert facts["replay_error"] == pytest.approx(met, rel=0.01)
    assert met <= facts["bound"] == saved.bound <= 1.5 * met
    assert "is confirmed" in cli("evaluate", "plant.npz", "out.mat").out


@pytest.mark.parametrize(
    ("options", "correlated", "covered"),
    [
        (["--samples", "log.csv", "--independent"], False, False),
        (["--samples", "log.csv", "--radius", "0.2"], False, False),
        (["--samples", "log.csv", "--radius", "0.2", "--correlated"], True, True),
        (["--samples", "white.csv"], False, True),
        (["--samples", "white.csv", "--correlated"], True, True),
    ],
)
def test_the_summary_says_when_the_log_is_not_covered(cli, options, correlated, covered):
    command = "evaluate", "plant.npz", "small.npz", *options
    facts, text = json.loads(cli(*command, "--json").out), cli(*command).out
    assert (facts["correlated"], facts["covers_log"]) == (correlated, covered)
    assert ("does not cover the log" in text) != covered
    assert f"{facts['replay_error']:.5e}" in text


def test_a_continuous_system_needs_discretizing_to_cover_a_log(cli):
    command = "reduce", "continuous.npz", "--order", 2, "--samples", "log.csv"
    assert "does not cover the log" in cli(*command, "--sample-period", 0.1).out
    assert "--discretize" in cli(*command, "--correlated").err


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_filter_from_a_file_and_from_a_saved_result(cli, suffix):
    ball = "--radius", 0.3, "--correlated", "--mean", "1,0", "--json"
    options = "--filter", "filter.mat", "--output", f"out.{suffix}", "--keep-feedthrough"
    facts = json.loads(cli("reduce", "plant.npz", "--order", 2, *options, *ball).out)
    saved = jd.load_reduction(f"out.{suffix}")
    assert facts["bound"] == pytest.approx(exact_worst_case(SYSTEM, saved.model, saved.ball), 1e-4)
    assert not np.any(saved.model.D)
    again = cli("evaluate", "plant.npz", f"out.{suffix}", "--filter", f"out.{suffix}", *ball)
    assert json.loads(again.out)["bound"] == [facts["bound"]]
    plain = cli("evaluate", "plant.npz", f"out.{suffix}", "--radius", 0.3).err
    assert "made for --filter" in plain
    assert "made for --correlated" in plain


def test_a_log_and_a_filter_exclude_each_other(cli):
    run = cli("reduce", "plant.npz", "--order", 2, "--samples", "log.csv", "--filter", "filter.mat")
    assert (run.status, "Leave out --filter" in run.err) == (2, True)
