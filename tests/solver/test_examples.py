"""The examples for research, and the figures that they print."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import ROOT

import jdromor as jd


@pytest.fixture
def example(tmp_path, monkeypatch):
    def run(name):
        path = ROOT / "examples" / f"{name}.py"
        assert "jdromor._" not in path.read_text("utf-8")
        names = runpy.run_path(str(path))
        assert (tmp_path / f"{name}.png").exists()
        return names

    monkeypatch.chdir(tmp_path)
    yield run
    plt.close("all")


def test_learn_the_radius(example):
    names = example("learn_the_radius")
    (radius, error), errors = names["path"][-1], names["errors"]
    assert radius == pytest.approx(names["radii"][names["curve"].argmin()], rel=0.12)
    assert error <= names["curve"].min() * (1 + 1e-4)
    assert errors["learnt"] < 0.92 * min(errors["small"], errors["large"])


def test_family_of_plants(example):
    names = example("family_of_plants")
    assert names["after"].max() < 0.55 * names["before"].max()
    certified = jd.certify(names["plant"](2.0), names["model"], names["ball"])
    assert names["after"][-1] == pytest.approx(certified, rel=1e-3)


def test_own_ambiguity_set(example):
    table = np.array(list(example("own_ambiguity_set")["table"].values()))
    assert table.argmin(axis=0).tolist() == [0, 1, 2]  # each model wins on its own set


def test_recurrent_layer(example):
    names = example("recurrent_layer")
    inputs = names["held_out"]
    np.testing.assert_allclose(jd.simulate(names["system"], inputs), names["outputs"], atol=1e-10)
    plain, weighted, optimal = names["errors"].values()
    assert np.all((optimal < weighted) & (weighted < 0.55 * plain))
