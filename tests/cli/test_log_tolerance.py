"""A tolerance holds on the log, although the fitted filter misses some of it."""

import json

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import jdromor as jd


@pytest.mark.parametrize(
    ("weight", "tone", "said"),
    [(0.003, 0.0, ""), (0.003, 0.025, "tightened to"), (0.0016, 0.1, "above the tolerance")],
)
def test_a_faint_tone_at_a_resonance(cli, tmp_path, weight, tone, said):
    """The tone is too faint for the filter's fit, and the resonance too weak for white noise."""
    turn = 0.9995 * scipy.linalg.expm([[0, 1], [-1, 0]])
    A, B, C = scipy.linalg.block_diag(0.5, turn), np.ones((3, 1)), np.array([[1, weight, 0]])
    steps = np.arange(20_000)
    log = np.random.default_rng(0).standard_normal(len(steps)) + tone * np.sin(steps)
    jd.save(tmp_path / "plant.npz", jd.StateSpace(A, B, C, dt=1))
    np.savetxt(tmp_path / "log.csv", log - log.mean())
    files = (
        tmp_path / "plant.npz",
        "--samples",
        tmp_path / "log.csv",
        "--output",
        tmp_path / "r.npz",
    )
    run = cli("reduce", *files, "--tolerance", "10%", "--effort", 0, "--json")
    model = jd.load(tmp_path / "r.npz")
    full, reduced = (
        scipy.signal.dlsim((*map(np.array, one), 1), log - log.mean())[1]
        for one in ((A, B, C, [[0]]), (model.A, model.B, model.C, model.D))
    )
    met = np.linalg.norm(full - reduced) / np.linalg.norm(full)
    assert json.loads(run.out)["relative_replay_error"] == pytest.approx(met, rel=1e-3, abs=1e-9)
    assert said in run.err if said else "tolerance" not in run.err
    assert (met > 0.11) == (said == "above the tolerance")
