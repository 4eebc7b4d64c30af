"""The examples, and every code sample in the README and the docs."""

import re
import runpy
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from reference import matrices, precise_maximum
from support import ROOT

import jdromor as jd

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    plt.close("all")


@pytest.mark.filterwarnings("ignore::jdromor.Notice")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_code_samples_run(page, example, cli):
    example("sample_files")
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
            continue
        for line in re.split(r"\n|&& ", code.replace("\\\n", "")):
            if line.startswith("jdromor "):
                run = cli(*shlex.split(line, comments=True)[1:])
                assert run.status == 0, run.err


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in jd.__all__ if f"`{name}" not in text] == []
    assert [name for name in jd.plots.__all__ if f"{name}(" not in text] == []


def test_paper_experiment(example, capsys, tmp_path):
    example("paper_experiment")
    rows = capsys.readouterr().out.splitlines()[2:]
    distances, shares, errors = np.array([row.split()[-3:] for row in rows], float).T
    assert len(rows) == 5
    assert np.all(distances <= 1.005 * np.sqrt(2))
    assert np.all(shares <= 1 + 3 * errors)
    assert shares.max() > 0.99
    assert len(list(tmp_path.glob("paper_*.png"))) == 2


def test_map_of_balls(example):
    names = example("map_of_balls")
    assert names["errors"].size == 100_000
    M = np.array(jd.error_matrix(names["system"], names["robust"]))
    expected = precise_maximum(M, names["covariances"][77], names["radii"][333])
    assert names["errors"][333, 77] == pytest.approx(expected, rel=1e-10)


def test_radius_sweep(example):
    names = example("radius_sweep")
    assert names["warm"].steps.sum() < names["cold"].steps.sum()
    assert np.all(np.diff(names["warm"].nominal_error) > 0)
    assert np.all(np.diff(names["worst"]) < 0)


def test_tune_a_damper(example):
    names = example("tune_a_damper")

    def vibration(damper):
        A, B, C, _ = matrices(names["chain"](damper))
        M = B.T @ scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C) @ B
        return precise_maximum(M, np.diag([1, 0.1]), 0.5)

    best = scipy.optimize.minimize_scalar(vibration, bounds=(0.1, 10)).x
    assert np.exp(names["log_damper"]) == pytest.approx(best, rel=1e-4)


def test_earthquake(example):
    white, coloured, robust = example("earthquake")["verdicts"].values()
    assert coloured.nominal_error < min(white.nominal_error, robust.nominal_error)
    assert robust.bound < min(white.bound, coloured.bound)


def test_exported_matrices(example):
    names = example("exported_matrices")
    lowest = np.abs(np.linalg.eigvals(names["result"].model.A)).min()
    assert lowest == pytest.approx(1.8751**2 * np.sqrt(2800 / 3.14), rel=1e-3)  # Euler–Bernoulli
    assert names["result"].certified
