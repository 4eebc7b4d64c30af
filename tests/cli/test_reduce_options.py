"""The engineer's choices, alone and in company, against SciPy's simulations and responses."""

import json
import re

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
import scipy.sparse
from matplotlib.image import imread
from reference import matrices, precise_worst_case
from support import random_system

import jdromor as jd
from jdromor._ambiguity.band import band_filter

SYSTEM = random_system(0)
LOG = np.random.default_rng(0).standard_normal((4000, 2))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jd.save("plant.npz", SYSTEM)
    np.savetxt("log.csv", LOG, delimiter=",")


def facts_of(run):
    assert run.status == 0, run.err
    return json.loads(run.out)


def scaled(system, weights):
    A, B, C, D = matrices(system)
    return jd.StateSpace(A, B, np.diag(weights) @ C, np.diag(weights) @ D, dt=system.dt)


def met_on(log, model):
    """The RMS error over the RMS output, from a state that is settled at the log's mean."""
    settled = np.vstack([np.tile(log.mean(axis=0), (2000, 1)), log])
    full, reduced = (
        scipy.signal.dlsim(one.to_scipy(), settled)[1][2000:] for one in (SYSTEM, model)
    )
    return np.linalg.norm(full - reduced) / np.linalg.norm(full)


def test_a_log_gets_slack_and_is_replayed_beside_truncation(cli):
    command = "reduce", "plant.npz", "--order", 2, "--samples", "log.csv", "--output", "out.npz"
    strict = facts_of(cli(*command, "--slack", 0, "--json"))
    facts, model = facts_of(cli(*command, "--json")), jd.load("out.npz")
    assert (strict["slack"], facts["slack"]) == (0, 0.1)
    assert facts["bound"] <= 1.1 * strict["bound"]
    assert facts["nominal_error"] < strict["nominal_error"]
    covariance = facts["ball"]["covariance"]
    for prefix, one in (
        ("", model),
        ("truncation_", jd.balanced_truncation(SYSTEM, 2, covariance)),
        ("plain_truncation_", jd.balanced_truncation(SYSTEM, 2)),
    ):
        assert facts[f"{prefix}relative_replay_error"] == pytest.approx(met_on(LOG, one), rel=1e-8)
    text = cli(*command).out
    printed = float(re.search(r"Error on the log +(\S+)% of the log's", text)[1])
    assert printed == pytest.approx(100 * met_on(LOG, model), rel=0.01)
    assert re.search(r"Slack +10%", text)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_channels_weights_and_modal_form_are_saved_and_rechecked(cli, suffix):
    A, B, C, _ = matrices(SYSTEM)
    wide = jd.StateSpace(A, np.c_[B[:, 1], B.sum(1), B[:, 0]], np.r_[C[:1] + 1, C], dt=SYSTEM.dt)
    jd.save("wide.npz", wide)
    outputs, weights = [2 + i for i in range(len(C))], [3.0**i for i in range(len(C))]
    options = "--inputs", "3,1", "--outputs", ",".join(map(str, outputs)), "--modal", "--radius", 1
    options += "--output-weights", ",".join(map(str, weights)), "--output", f"out.{suffix}"
    facts = facts_of(cli("reduce", "wide.npz", "--order", 2, *options, "--json"))
    saved = jd.load_reduction(f"out.{suffix}")
    (a, b), (c, d) = np.array(saved.model.A)
    assert b == c == 0 or (a, b) == (d, -c)
    plain = jd.StateSpace(A, B, C, dt=SYSTEM.dt)
    exact = precise_worst_case(scaled(plain, weights), scaled(saved.model, weights), saved.ball)
    assert exact <= facts["bound"] == saved.bound <= (1 + 1e-5) * exact
    again = facts_of(cli("evaluate", "wide.npz", f"out.{suffix}", "--json"))
    assert (again["bound"], again["saved_bound_holds"]) == ([saved.bound], True)
    assert (again["input_numbers"], again["output_weights"]) == ([3, 1], weights)
    assert cli("evaluate", "wide.npz", f"out.{suffix}", "--inputs", "1,3").status == 1


@pytest.mark.parametrize(
    "kept", [[[1.1, 0.5], [-0.2, 1.0]], [[1, 1], [0, 1]], [[1.5, 1], [0, 1]]], ids=str
)
def test_the_modal_form_keeps_its_unstable_poles_first(cli, kept):
    A, B, C, _ = matrices(SYSTEM)
    A, B, C = scipy.linalg.block_diag(A, kept), np.r_[B, np.eye(2)], np.c_[C, C[:, :2]]
    turn = np.eye(len(A)) + np.eye(len(A), k=2)
    plant = jd.StateSpace(
        turn @ A @ np.linalg.inv(turn), turn @ B, C @ np.linalg.inv(turn), dt=SYSTEM.dt
    )
    jd.save("unstable.npz", plant)
    command = "reduce", "unstable.npz", "--order", 4, "--keep-unstable", "--radius", 1, "--json"
    plain, facts = (
        facts_of(cli(*command)),
        facts_of(cli(*command, "--modal", "--output", "out.mat")),
    )
    assert facts["bound"] == pytest.approx(plain["bound"], rel=1e-8)
    poles = jd.load_reduction("out.mat").kept_poles
    np.testing.assert_allclose(np.poly(poles), np.poly(kept), atol=1e-9)
    assert "is confirmed" in cli("evaluate", "unstable.npz", "out.mat").out


def test_several_orders(cli):
    command = "reduce", "plant.npz", "--order", "1,2,3", "--samples", "log.csv"
    facts = facts_of(cli(*command, "--output", "out.mat", "--plot", "out.png", "--json"))
    assert facts["order"] == [1, 2, 3]
    assert np.all(np.diff(facts["bound"]) < 0)
    assert [jd.load_reduction(f"out-{k}.mat").bound for k in (1, 2, 3)] == facts["bound"]
    assert imread("out.png").std() > 0.05
    rows = [line.split() for line in cli(*command).out.splitlines()[1:4]]
    np.testing.assert_allclose([float(row[-2]) for row in rows], facts["bound"], rtol=1e-5)
    met = [float(row[2].rstrip("%")) / 100 for row in rows]
    np.testing.assert_allclose(met, facts["relative_replay_error"], rtol=0.01)


@pytest.mark.parametrize(
    ("low", "high", "dt"),
    [(0, 3e3, 0), (200, 3e3, 0), (0, 2, 0.1), (0.01, 0.02, 1e-3), (1, 5, 0.1), (1e-3, 1e5, 0)],
)
def test_a_band_is_a_butterworth_filter_in_hertz(low, high, dt):
    A, B, C, D = matrices(band_filter(low, high, dt))
    hertz = np.geomspace((low or high / 10) / 2, min(2 * high, 0.49 / (dt or 1e-9)), 9)
    points = np.exp(2j * np.pi * hertz * dt) if dt else 2j * np.pi * hertz
    gains = [abs(C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D).item() for z in points]
    f, a, b = (np.tan(np.pi * np.array(one) * dt) if dt else one for one in (hertz, low, high))
    np.testing.assert_allclose(
        gains, (1 + ((f**2 - a * b) / (f * (b - a))) ** 8) ** -0.5, rtol=1e-6
    )


def test_a_band_acts_on_every_input_as_one_filter_from_a_file_does(cli):
    jd.save("small.npz", jd.balanced_truncation(SYSTEM, 2))
    high = 0.1 / SYSTEM.dt
    jd.save(
        "one.npz", jd.as_state_space(scipy.signal.dlti(*scipy.signal.butter(4, 0.2), dt=SYSTEM.dt))
    )
    command = "evaluate", "plant.npz", "small.npz", "--radius", 0.5, "--json"
    band, file = (
        facts_of(cli(*command, *one)) for one in (("--band", f"0,{high}"), ("--filter", "one.npz"))
    )
    assert band["bound"] == pytest.approx(file["bound"], rel=1e-8)


def test_outputs_are_counted_from_1_as_in_the_file(cli):
    A = np.diag([0.9, 0.5, -0.8])
    np.savez("three.npz", A=A, B=np.ones((3, 1)), C=np.diag([1, 0, 1e-3]), dt=1)
    run = cli("reduce", "three.npz", "--order", 1, "--outputs", "3,1")
    assert "error of output 3 is" in run.err
    assert "pass --output-weights relative." in run.err
    assert float(re.search(r"output 3 +(\S+)%", run.out)[1]) > 90
    run = cli("reduce", "three.npz", "--order", 1, "--output-weights", "relative")
    assert "output 2 is zero" in run.err
    assert "drop it with --outputs" in run.err


@pytest.mark.parametrize("route", ["--dense", "--sparse"])
@pytest.mark.parametrize("damping", [("--rayleigh", "0.3,0.1"), ("--rayleigh", "0,0.175")])
def test_damping_on_either_route(cli, route, damping):
    M, K = (scipy.sparse.csc_array(np.diag([one, 1])) for one in (1.0, 4.0))
    scipy.io.savemat("spring.mat", {"M": M, "K": K, "B": [[1], [0]], "C": [[1, 0]]})
    facts = facts_of(cli("info", "spring.mat", *damping, route, "--json"))
    assert facts["h2_norm"] == pytest.approx((2 * 0.7 * 4) ** -0.5)  # of 1/(s² + 0.7s + 4)
    assert (facts["stability_margin"] is None) == (route == "--sparse")
    by_ratio = facts_of(cli("info", "spring.mat", "--damping-ratio", "17.5%", "--json"))
    assert by_ratio["h2_norm"] == pytest.approx(facts["h2_norm"])


def test_the_sparse_route_gives_way_to_a_better_dense_one(cli, monkeypatch):
    monkeypatch.setattr("jdromor._cli.systems._WORTH_COMPRESSING", 50)
    line = scipy.sparse.diags_array(
        [1.0, -2, 1], offsets=[-1, 0, 1], shape=(100, 100), format="csc"
    )
    scipy.io.savemat("rod.mat", {"A": line, "B": np.eye(100, 1), "C": np.eye(1, 100, 60), "Ts": 0})
    command = "reduce", "rod.mat", "--order", 19, "--radius", 0.5, "--effort", 0, "--json"
    chosen, dense, sparse = (
        facts_of(cli(*command, *one)) for one in ([], ["--dense"], ["--sparse"])
    )
    assert chosen["bound"] == dense["bound"] < sparse["bound"] / 2
    assert chosen["notices"] == dense["notices"]
    assert "to_dense" not in str(sparse["notices"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--order 2,x", "like 2 or 1,3"),
        ("--order 2,99", "1 to"),
        ("--inputs 0", "from 1"),
        ("--inputs 3", "choose from 1 to 2"),
        ("--band 1", "two numbers"),
        ("--band 0.2,0.1", "LOW < HIGH"),
        ("--band 0,1000", "no frequency above"),
        ("--band 0,0.1 --samples log.csv", "Leave out"),
        ("--band 0,0.1 --filter plant.npz", "not allowed with"),
        ("--slack -5%", "at least 0"),
        ("--output-weights 1,1,1,1,1", "for each output"),
        ("--output-weights equal", '"relative"'),
        ("--dense --sparse", "not allowed with"),
        ("--damping-ratio 2%", "no mass and stiffness"),
    ],
)
def test_bad_options(cli, options, message):
    run = cli("reduce", "plant.npz", "--order", 2, *options.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_rounding_in_a_replay_is_not_taken_for_a_miss(cli):
    options = "--order", f"{SYSTEM.order},2", "--samples", "log.csv", "--modal"
    text = cli("reduce", "plant.npz", *options).out
    assert "NOT COVERED" not in text
    assert re.search(r"Slack +10%", text)
