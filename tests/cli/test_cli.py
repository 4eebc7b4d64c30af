import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from reference import matrices, precise_worst_case, slicot_worst_case
from support import DATA, needs_data, random_system, run_python

import jdromor as jd


@pytest.fixture
def folder(tmp_path, monkeypatch, paper):
    monkeypatch.chdir(tmp_path)
    np.savez("paper.npz", **dict(zip("ABCD", matrices(paper[0]), strict=True)), dt=1)
    np.savez("plant.npz", **dict(zip("ABCD", matrices(random_system(0, dt=0)), strict=True)), dt=0)
    log = np.random.default_rng(0).standard_normal((300, 2)) + np.array([1, 0])
    table = np.column_stack([0.1 * np.arange(300), log])
    np.savetxt("log.csv", table, delimiter=",", header="time,a,b", comments="")
    return tmp_path


def test_demo_prints_bounds_that_are_still_true(cli, paper_result):
    run = cli("demo")
    assert run.status == 0
    printed = float(re.search(r"Certified worst case +(\S+)", run.out)[1])
    assert paper_result.bound <= printed < 4.9220e-4
    assert float(re.search(r"can do better than (\S+)", run.out)[1]) <= paper_result.lower_bound
    for text in ("4.5%", "Nominal error", "8.8000", "Worst covariance", "of one sample"):
        assert text in run.out
    assert run.out.index("15% of the RMS output") < run.out.index("4.5% of the worst-case")
    assert not re.search("LMI|γ|start", run.out)


def test_help_imports_neither_jax_nor_cvxpy():
    code = (
        "import contextlib, sys; from jdromor._cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['reduce', '--help'])\n"
        "print({'jax', 'cvxpy', 'numpy'} & set(sys.modules))"
    )
    assert run_python("-c", code).endswith("set()\n")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_programs_are_cached(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    ours, theirs = os.openpty()
    subprocess.run(
        [sys.executable, "-m", "jdromor", "demo"],
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env=environment | {"XDG_CACHE_HOME": str(tmp_path)},
        check=True,
    )
    shown = os.read(ours, 9999)
    os.close(ours)
    os.close(theirs)
    assert b"solving the LMI" in shown
    assert any("solve" in path.name for path in (tmp_path / "jdromor").iterdir())


def test_reduce_save_and_recheck(cli, folder):
    options = ["--discretize", 0.1, "--covariance", "0.01,1", "--radius", 1, "--json"]
    run = cli("reduce", "plant.npz", "--order", 2, "--output", "out.mat", *options)
    facts = json.loads(run.out)
    system, model = jd.load("plant.npz").discretize(0.1), jd.load("out.mat")
    exact = precise_worst_case(system, model, jd.WassersteinBall(np.diag([0.01, 1]), 1))
    assert facts["lower_bound"] <= exact <= facts["bound"] <= facts["lmi"]["gamma"]
    assert "searching" in run.err
    assert "is confirmed" in cli("evaluate", "plant.npz", "out.mat").out
    listed = cli(
        "evaluate", "plant.npz", "out.mat", "--covariance", "out.mat", "--radius", "0,1", "--json"
    )
    expected = [facts["nominal_error"], facts["bound"]]
    np.testing.assert_allclose(json.loads(listed.out)["bound"], expected, rtol=2e-6)

    np.savez("tampered.npz", **(dict(np.load("plant.npz")) | {"C": 2 * np.asarray(system.C)}))
    run = cli("evaluate", "tampered.npz", "out.mat")
    assert (run.status, "does NOT hold" in run.out) == (1, True)


def test_evaluate_an_unstable_model_from_another_tool(cli, folder):
    np.savez("theirs.npz", A=1.5, B=[[1, 1]], C=1)
    run = cli("evaluate", "paper.npz", "theirs.npz", "--radius", 1, "--json")
    assert json.loads(run.out)["bound"] == [None]
    assert "not stable" in run.err
    assert "taken as discrete" in run.err


def test_a_large_operating_point_is_pointed_out(cli, folder):
    run = cli("reduce", "paper.npz", "--tolerance", 0.05, "--radius", 0.1, "--mean", "100,0")
    assert "of the part that fluctuates" in run.err


def test_a_log_in_milliseconds(cli, folder):
    (folder / "ms.csv").write_text((folder / "log.csv").read_text().replace("time", "time (ms)"))
    run = cli("evaluate", "paper.npz", "paper.npz", "--samples", "ms.csv")
    assert "time step is 0.0001, but each row is taken to last 1" in run.err


@pytest.mark.parametrize("picking", [(), ("--columns", "a,b")])
@pytest.mark.parametrize(
    ("heading", "cell", "step"),
    [
        ("time", lambda k: f"{k / 4}", "0.25"),
        ("when", lambda k: f"2024-05-{1 + k // 20:02}T{(23, 0)[k // 20]:02}:{(59, 0)[k // 20]:02}:"
                           f"{(55 + k / 4) % 60:06.3f}Z", "0.25"),
        ("clock", lambda k: f"9:{k // 30:02}:{2 * k % 60:02}", "2"),
        ("clock", lambda k: f"9:00:{k // 10:02}", None),
        ("index", str, None),
    ],
)  # fmt: skip
def test_a_log_at_another_rate_is_pointed_out(cli, folder, picking, heading, cell, step):
    samples = np.random.default_rng(0).standard_normal((40, 2))
    rows = [f"{cell(k)},{a},{b}" for k, (a, b) in enumerate(samples)]
    (folder / "rate.csv").write_text("\n".join([f"{heading},a,b", *rows]))
    jd.save("held.npz", jd.load("plant.npz").discretize(0.5))
    run = cli("evaluate", "held.npz", "held.npz", "--samples", "rate.csv", *picking)
    assert run.status == 0
    assert re.findall(r"time step is (\S+), but", run.err) == ([step] if step else [])


@pytest.mark.parametrize("command", [("reduce", "--order", 2), ("evaluate", "paper.npz")])
def test_an_overflowing_radius_is_bad_input(cli, folder, command):
    run = cli(command[0], "paper.npz", *command[1:], "--radius", 1e200)
    assert run.status == 2
    assert "Rescale" in run.err


def test_a_mistyped_option_is_named(cli, folder):
    run = cli("reduce", "paper.npz", "--ordr=2")
    assert run.status == 2
    assert "no option --ordr; try --order" in run.err


def test_from_a_log_to_a_picture(cli, folder):
    options = ["--samples", "log.csv", "--tolerance", "20%", "--json"]
    plain = cli("reduce", "plant.npz", *options, "--plot", "out.png", "--output", "out.npz")
    facts = json.loads(plain.out)
    assert facts["relative_error"] <= 0.2
    assert facts["covariance_meaning"] == "noise intensity"
    assert "--sample-period 0.1" in plain.err
    assert facts["ball"]["mean"] == pytest.approx([1, 0], abs=0.2)
    assert jd.load("out.npz").dt == 0
    assert imread("out.png").std() > 0.05

    options = ["--samples", "log.csv", "--columns", "a,3", "--sample-period", 0.25, "--json"]
    scaled = json.loads(cli("evaluate", "plant.npz", "out.npz", *options).out)["ball"]
    assert scaled["radius"] == pytest.approx(facts["ball"]["radius"] / 2)
    np.testing.assert_allclose(scaled["covariance"], np.array(facts["ball"]["covariance"]) / 4)


def test_info(cli, folder):
    facts = json.loads(cli("info", "paper.npz", "--json").out)
    A = np.load("paper.npz")["A"]
    assert facts["stability_margin"] == pytest.approx(1 - np.abs(np.linalg.eigvals(A)).max())
    assert "4 states, 2 inputs, 1 output" in cli("info", "paper.npz").out
    np.savez("unstable.npz", A=2, B=1, C=1, dt=1)
    assert "NOT stable" in cli("info", "unstable.npz").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.mat --order 2", "does not exist"),
        ("log.csv --order 2", "not a model"),
        ("paper.npz --order 2 --radius 0,5", "write one like 0.5"),
        ("paper.npz --order 9", "1 to 4"),
        ("paper.npz --order 2 --radius -1e-3", "negative"),
        ("paper.npz --order 2 --covariance 1,1,1", "2 inputs"),
        ("paper.npz --order 2 --covariance -1,1", "not positive semidefinite"),
        ("paper.npz --order 2 --covariance 1,2;0,1", "not symmetric"),
        ("paper.npz --order 2 --covariance 1,,1", "give a file"),
        ("paper.npz --order 2 --covariance nan,1", "finite"),
        ("paper.npz --order 2 --discretize 0.1", "already discrete"),
        ("paper.npz --order 2 --continuous", "says that it is discrete"),
        ("paper.npz --order 2 --max-states 3", "limit of 3"),
        ("paper.npz --order 2 --columns a", "--samples"),
        ("paper.npz --order 2 --samples log.csv --columns a", "--columns"),
        ("paper.npz --order 2 --output ./paper.npz", "never overwritten"),
        ("paper.npz --order 2 --output nowhere/out.npz", "does not exist"),
        ("paper.npz --order 2 --output out.txt", ".npz or .mat"),
        ("paper.npz --order 2 --plot .", "folder"),
    ],
)
def test_bad_input_exits_with_2_before_any_work(cli, folder, arguments, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    run = cli("reduce", *arguments.split(), "--json")
    assert (run.status, run.out) == (2, "")
    assert message in run.err.splitlines()[-1]
    assert "LMI" not in run.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_our_own_file_is_spared_too_when_it_is_the_input(cli, folder, paper):
    jd.save("ours.npz", paper[0])
    assert (
        "never overwritten" in cli("reduce", "ours.npz", "--order", 2, "--output", "ours.npz").err
    )


REFUSED = {"b767.npz": "unstable", "mna1.mat": "E is singular", "heli.mat": "no output matrix C"}


@needs_data
@pytest.mark.parametrize(
    "name", sorted(path.name for path in DATA.glob("*.[mn][ap][tz]")) if DATA else ["none"]
)
def test_every_public_file_reduces_or_is_refused_for_its_cause(cli, tmp_path, name):
    options = ["--order", 3, "--radius", 0.5, "--output", tmp_path / "out.npz"]
    run = cli("reduce", DATA / name, *options)
    if name in REFUSED:
        assert run.status == 2
        assert REFUSED[name] in run.err
        if name != "heli.mat":
            return
        run = cli("reduce", DATA / name, *options, "--states-as-outputs")
    assert run.status == 0, run.err
    result = jd.load_reduction(tmp_path / "out.npz")
    system = jd.load(DATA / name, dt=result.model.dt, states_as_outputs=True)
    exact = (precise_worst_case if system.order < 40 else slicot_worst_case)(
        system, result.model, result.ball
    )
    assert result.lower_bound <= exact <= result.bound <= (1 + 1e-4) * exact
