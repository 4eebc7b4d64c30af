"""Several devices, several hosts, and lowering for CUDA."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from support import ROOT, coloured_ball, random_ball, random_system, run_python

import jdromor as jd
from jdromor._certify.request import Request
from jdromor._reduction.objectives import objectives_for
from jdromor._reduction.steps import pair_of
from jdromor._refinement.objective import Candidate
from jdromor._refinement.scheduler import Scheduler, Task, descend_batch

WORKER = ROOT / "tests" / "device_worker.py"


@pytest.fixture(scope="module")
def one_device():
    return json.loads(run_python(WORKER))


def assert_same(found, expected):
    for name in ("errors", "stacked", "refined", "reduced"):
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


def test_refinement_loop_exports_for_cuda_and_its_lanes_are_independent():
    system = random_system(0)
    request = Request("test", system, jd.WassersteinBall(np.eye(2), [0.1, 2], mean=[1, 0]), None)
    model, single = jd.balanced_truncation(system, 2), Scheduler(2, batched=False)
    objectives = objectives_for(request.certifiers, 2, rough=False)
    tasks = [Task(one, Candidate("", pair_of(request.full, model, one)), 200) for one in objectives]
    starts = jax.tree.map(lambda *leaves: np.stack(leaves), *map(single.start, tasks))

    def loop(system, starts):
        options = {"order": 4, "optimizer": None, "history_length": 256, "spread": False}
        return descend_batch(system, starts, **options)

    assert_exports_for_cuda(loop, objectives[0].shared, starts)
    in_lanes = loop(objectives[0].shared, starts).best.cost
    np.testing.assert_allclose(in_lanes, [one.cost for one in single.refine(tasks)], atol=1e-7)
