"""Systems of python-control, SciPy and pyMOR, there and back."""

import re

import control
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional

import jdromor as jd
from jdromor._systems.assemble import assemble
from jdromor._systems.foreign import as_system
from jdromor._systems.sparse import SparseSystem


@pytest.mark.parametrize("dt", [None, True, 0, 0.25])
@pytest.mark.parametrize("form", [([1], [1, 0.6]), ([], [-0.6], 1), (-0.6, 1, 1, 0)])
def test_a_dlti_is_discrete_whatever_its_dt(form, dt):
    source = scipy.signal.dlti(*form, dt=dt)
    assert jd.as_state_space(source).dt == (dt or 1)
    assert jd.h2_norm(source) == pytest.approx(1.25)


def follow_advice(model, values):
    with pytest.raises(jd.InputError, match="depends on parameters") as refusal:
        jd.as_state_space(model)
    advice = re.search(r"and pass (.*)\.$", str(refusal.value))[1]
    return jd.as_state_space(eval(advice, globals(), {"model": model, "values": values}))


def operator(value):
    return NumpyMatrixOperator(np.atleast_2d(float(value)))


@pytest.mark.parametrize("dt", [0, 0.5])
def test_the_advice_for_a_parametric_model_works(dt):
    A = operator(-1) * ProjectionParameterFunctional("k")
    model = LTIModel(A, operator(2), operator(5), operator(7), operator(4), sampling_time=dt)
    fixed = follow_advice(model, {"k": 3})
    assert [float(M[0, 0]) for M in (fixed.A, fixed.B @ fixed.C, fixed.D)] == [-0.75, 2.5, 7]
    assert fixed.dt == dt


@pytest.mark.parametrize("form", [control.ss, control.tf])
def test_a_model_takes_the_place_of_a_named_system(form):
    names = {"name": "plant", "inputs": "force", "outputs": "speed"}
    plant = form(control.tf([1, 0.1], [1, -0.7, 0.1], True), **names)
    law = control.ss(0.5, 1, -0.1, 0, 0.02, name="law", inputs="speed", outputs="force")
    model = jd.as_state_space(plant).to_control(like=plant)
    assert model.dt is True
    loops = [
        control.interconnect([one, law], inplist="plant.force", outlist="plant.speed")
        for one in (control.ss(plant, name="plant"), model)
    ]
    assert loops[1].dt == 0.02
    assert loops[1](2j) == pytest.approx(loops[0](2j))


def test_like_keeps_a_period_that_is_known_and_refuses_a_stranger():
    plant = control.ss(-1, 1, 1, 0, inputs="force")
    held = jd.as_state_space(plant).discretize(1).to_control(like=plant)
    assert (held.dt, held.input_labels) == (1, ["force"])
    assert held.dt is not True
    with pytest.raises(jd.InputError, match="like has 1 inputs"):
        jd.StateSpace(-1, [[1, 1]], 1, dt=0).to_control(like=plant)
    with pytest.raises(jd.InputError, match="like is a str"):
        jd.StateSpace(-1, 1, 1, dt=0).to_control(like="plant")


def test_the_advice_for_a_parametric_second_order_model_works():
    stiffness = operator(1) * ProjectionParameterFunctional("k")
    model = SecondOrderModel(operator(2), operator(1), stiffness, *map(operator, (1, 3, 4, 7)))
    fixed = follow_advice(model, {"k": 5})
    assert fixed.to_control()(1j) == pytest.approx((3 + 4j) / (3 + 1j) + 7)


@pytest.fixture
def dense_limit():
    previous = jd.set_max_states(10)
    yield
    jd.set_max_states(previous)


def chain(n):
    return scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n), format="csc")


@pytest.mark.usefixtures("dense_limit")
@pytest.mark.parametrize(("n", "kind"), [(5, jd.StateSpace), (11, SparseSystem)])
def test_pymor_models_stay_sparse_beyond_the_dense_limit(n, kind):
    K, B = -chain(n), np.ones((n, 1))
    for model, order in (
        (LTIModel.from_matrices(-K, B, B.T), n),
        (SecondOrderModel.from_matrices(K, K, K, B, B.T), 2 * n),
    ):
        system = as_system(model)
        assert (type(system), system.order, system.dt) == (kind, order, 0)
        assert as_system(system) is system
        if kind is SparseSystem:
            for source in (model, system):
                with pytest.raises(jd.InputError, match="over the limit"):
                    jd.as_state_space(source)


@pytest.mark.usefixtures("dense_limit")
def test_the_time_domain_of_a_sparse_model_is_inferred_or_asked_for():
    def period(A, E=None):
        matrices = {"A": A, "B": np.ones(20), "C": np.ones(20), "E": E}
        return assemble("m", matrices, None, None, sparse=None).dt

    with pytest.warns(jd.Notice, match="taken as continuous"):
        assert period(chain(20), abs(chain(20)) / 4) == 0
    with pytest.warns(jd.Notice, match="taken as discrete"):
        assert period(-chain(20) / 5) == 1
    with pytest.raises(jd.InputError, match="--continuous or --discrete"):
        period(chain(20) / 5)
