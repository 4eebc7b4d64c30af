"""Several devices, several hosts, and lowering for CUDA."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from support import ROOT, coloured_ball, random_ball, random_system, run_python

import jdromor as jd
from jdromor._search.multistart import Multistart

WORKER = ROOT / "tests" / "device_worker.py"


@pytest.fixture(scope="module")
def one_device():
    return json.loads(run_python(WORKER))


def assert_same(found, expected):
    for name in ("errors", "stacked", "optimized", "refined", "reduced"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9)


def test_three_devices_give_the_results_of_one(one_device):
    found = json.loads(run_python(WORKER, JAX_NUM_CPU_DEVICES="3"))
    assert (one_device["used"], found["used"]) == (1, 3)
    assert_same(found, one_device)


def test_two_processes_give_the_results_of_one(one_device):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with ThreadPoolExecutor(2) as pool:
        outputs = list(pool.map(lambda rank: run_python(WORKER, address, rank), range(2)))
    for output in outputs:
        found = json.loads(next(line for line in output.splitlines() if line.startswith("{")))
        assert found["used"] == 2
        assert_same(found, one_device)


def assert_exports_for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in text
    assert "callback" not in text
    assert "lapack" not in text


@pytest.mark.parametrize("dt", [1.0, 0.0])
@pytest.mark.parametrize("ready", [jd.prepare, lambda system: system], ids=["prepared", "raw"])
def test_evaluator_and_gradient_export_for_cuda(dt, ready):
    def error(model, system, ball):
        return jd.worst_case(system, model, ball).error

    arguments = random_system(1, n=2, dt=dt), ready(random_system(0, dt=dt)), random_ball(0)
    assert_exports_for_cuda(error, *arguments)
    assert_exports_for_cuda(jax.grad(error), *arguments)


def test_the_correlated_evaluator_and_its_gradient_export_for_cuda():
    def error(model, system, ball):
        return jd.worst_case(system, model, ball).error

    arguments = random_system(1, n=2), jd.prepare(random_system(0)), coloured_ball(0, 1.0, True)
    assert_exports_for_cuda(jax.value_and_grad(error), *arguments)


def test_the_lanes_of_an_accelerator_give_the_results_of_single_solves(monkeypatch):
    system, ball = random_system(0), jd.WassersteinBall(np.eye(2), [0.1, 2, 5], mean=[1, 0])
    model, begin = jd.balanced_truncation(system, 2), Multistart.__init__
    alone = jd.refine(system, model, ball)

    def with_lanes(self, *arguments):
        begin(self, *arguments)
        self.lanes = 2

    monkeypatch.setattr(Multistart, "__init__", with_lanes)
    np.testing.assert_allclose(jd.refine(system, model, ball).bound, alone.bound, rtol=1e-8)
