"""Choosing within a file. Each message's remedy is followed as it is printed."""

import json
import re
import shlex

import numpy as np
import openpyxl
import pytest
import scipy.io

A, B, C = -np.diag([1.0, 2, 3]), np.ones((3, 1)), np.ones((1, 3))
PLANT = {"A": A, "B": B, "C": C, "Ts": 0}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("plant.mat", PLANT)


def advice(run):
    return shlex.split(re.search(r"--\S*names \S+", run.err)[0])


def test_a_mass_matrix(cli):
    scipy.io.savemat("mass.mat", PLANT | {"M": np.diag([10.0, 20, 40])})
    plain = cli("info", "mass.mat", "--json")
    assert json.loads(plain.out)["h2_norm"] == pytest.approx(1.57586, abs=1e-5)
    named = json.loads(cli("info", "mass.mat", *advice(plain), "--json").out)
    assert (named["h2_norm"], named["notices"]) == (pytest.approx(0.399404, abs=1e-6), [])


def test_other_names_in_both_files(cli):
    scipy.io.savemat("both.mat", {"Af": A, "Bf": B, "Cf": C, "Ts": 0})
    scipy.io.savemat("small.mat", {"Ar": A[:2, :2], "Br": B[:2], "Cr": C[:, :2], "Ts": 0})
    command = ["evaluate", "both.mat", "small.mat", "--radius", 0, "--json"]
    for _ in range(2):
        command += advice(cli(*command))
    assert json.loads(cli(*command).out)["bound"] == [
        pytest.approx(1 / 6, rel=2e-6)
    ]  # of 1 / (s + 3)


def test_a_reduced_model_among_several(cli):
    small = {"A": A[:2, :2], "B": B[:2], "C": C[:, :2], "M": np.eye(2)}
    scipy.io.savemat("all.mat", {"full": PLANT, "small": small})
    command = ["evaluate", "all.mat", "all.mat", "--variable", "full", "--radius", 0, "--json"]
    assert "--reduced-variable" in cli(*command).err
    run = cli(*command, "--reduced-variable", "small")
    assert json.loads(run.out)["bound"] == [pytest.approx(1 / 6, rel=2e-6)]
    assert advice(run) == ["--reduced-names", "E=small.M"]


def test_a_sheet_is_chosen(cli):
    book, log = openpyxl.Workbook(), np.random.default_rng(0).standard_normal((50, 1))
    for title, rows in {"run 1": log, "run 2": 3 * log, "noise": np.array([[4.0]])}.items():
        sheet = book.create_sheet(title)
        for row in rows.tolist():
            sheet.append(row)
    book.save("rig.xlsx")

    def covariance(*options):
        run = cli("evaluate", "plant.mat", "plant.mat", "--radius", 0, "--json", *options)
        return json.loads(run.out)["ball"]["covariance"][0][0] if run.out else run.err

    assert "--sheet" in covariance("--samples", "rig.xlsx")
    found = covariance("--samples", "rig.xlsx", "--sheet", "run 2")
    assert found == pytest.approx(9 * log.var(), rel=0.03)
    assert covariance("--covariance", "rig.xlsx", "--sheet", "noise") == 4
    assert "add one" in covariance("--sheet", "noise")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--names M", "is not like E=M"),
        ("--names E=M", "no variable 'M'"),
        ("--names Z=A", "one of A, B, C"),
        ("--names E=A --names E=B", "named both"),
    ],
)
def test_bad_names(cli, options, message):
    run = cli("info", "plant.mat", *options.split())
    assert (run.status, message in run.err) == (2, True)


def test_a_penalty_support_takes_the_route_that_has_a_proof(cli):
    K = np.array([[1 + 1e36, -1], [-1, 1]])
    scipy.io.savemat("held.mat", {"M": np.eye(2), "K": K, "B": [[0], [1]], "C": [[0, 1]]})
    scipy.io.savemat("none.mat", {"A": -1, "B": 0, "C": 0, "Ts": 0})
    options, energy = ["--rayleigh", "0.1,0.15", "--json"], 2  # of 1 / (s² + s / 4 + 1)
    facts = json.loads(cli("info", "held.mat", *options).out)
    assert (facts["stable"], facts["h2_norm"] ** 2) == (True, pytest.approx(energy))
    facts = json.loads(cli("evaluate", "held.mat", "none.mat", "--radius", 0, *options).out)
    assert facts["certified"]
    assert energy <= facts["bound"][0] <= 1.004 * energy
