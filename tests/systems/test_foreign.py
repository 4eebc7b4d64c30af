"""Systems of python-control, SciPy and pyMOR, there and back."""

import re

import control
import numpy as np
import pytest
import scipy.signal
from pymor.models.iosys import LTIModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional

import jdromor as jd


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
