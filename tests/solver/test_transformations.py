"""Each cell of the table in docs/jax.md. These only trace: the values are tested beside them."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, random_system

import jdromor as jd

SYSTEM, MODEL, BALL = random_system(0), random_system(1, n=2), jd.WassersteinBall(np.eye(2), 0.5)
EYE = np.eye(2)


def system(t, dt=1.0):
    return jd.StateSpace(t * SYSTEM.A, SYSTEM.B, SYSTEM.C, dt=dt)


def ball(t):
    return jd.WassersteinBall(t * EYE, t)


CALLS = {
    "optimize": lambda t: jd.optimize(SYSTEM, ball(t), MODEL).model,
    "balanced_truncation": lambda t: jd.balanced_truncation(system(t), 2, t * EYE),
    "worst_case": lambda t: jd.worst_case(system(t), MODEL, ball(t)).error,
    "expected_error": lambda t: jd.expected_error(SYSTEM, MODEL, t * EYE),
    "error_matrix": lambda t: jd.error_matrix(SYSTEM, system(t)),
    "prepare": lambda t: jd.h2_norm(jd.prepare(system(t))),
    "h2_norm": lambda t: jd.h2_norm(system(t)),
    "hankel_singular_values": lambda t: jd.hankel_singular_values(system(t)),
    "solve_discrete_lyapunov": lambda t: jd.solve_discrete_lyapunov(t * MODEL.A, EYE),
    "gelbrich_distance": lambda t: jd.gelbrich_distance(t * EYE, EYE),
    "simulate": lambda t: jd.simulate(system(t), t * EYE),
    "from_second_order": lambda t: jd.StateSpace.from_second_order(t * EYE, EYE, EYE, EYE, EYE),
    "from_descriptor": lambda t: jd.StateSpace.from_descriptor(t * EYE, -EYE, EYE, EYE, dt=0),
    "discretize": lambda t: system(t, 0).discretize(0.1),
    "select": lambda t: system(t).select(0, 1),
    "to_state_space": lambda t: jax.tree.map(
        lambda leaf: leaf + t, jd.StableModel.from_state_space(MODEL)
    ).to_state_space(),
    "from_state_space": lambda t: jd.StableModel.from_state_space(system(t)),
    "reduce": lambda t: jd.reduce(SYSTEM, ball(t), 2),
    "refine": lambda t: jd.refine(SYSTEM, system(t), BALL),
    "sweep": lambda t: jd.sweep(SYSTEM, jd.WassersteinBall(EYE, t * np.ones(3)), 2),
    "dromor": lambda t: jd.dromor(system(t), BALL, 2),
    "to_modal": lambda t: system(t).to_modal(),
    "certify": lambda t: jd.certify(SYSTEM, system(t), BALL),
    "evaluate": lambda t: jd.evaluate(system(t), MODEL, BALL),
    "lower_bound": lambda t: jd.lower_bound(SYSTEM, ball(t), 2),
    "worst_spectrum": lambda t: jd.worst_spectrum(SYSTEM, MODEL, ball(t)),
}
TRANSFORMATIONS = {
    "jit": jax.jit,
    "vmap": lambda function: lambda t: jax.vmap(function)(jnp.stack([t, t])),
    "grad": jax.grad,
    "jvp": lambda function: lambda t: jax.jvp(function, [t], [t]),
    "hessian": jax.hessian,
}


def table():
    section = (ROOT / "docs" / "jax.md").read_text("utf-8").split("## What works")[1].split("##")[0]
    head, _, *rows = (line.split("|")[1:-1] for line in section.splitlines() if "|" in line)
    columns = [cell.strip(" `") for cell in head[1:]]
    return {
        name: dict(zip(columns, map(str.strip, cells), strict=True))
        for names, *cells in rows
        for name in re.findall(r"`(\w+)`", names)
    }


@pytest.mark.parametrize(("name", "cells"), table().items(), ids=list(table()))
def test_a_row_of_the_table(name, cells):
    def total(t):
        return sum(jnp.sum(leaf) for leaf in jax.tree.leaves(CALLS[name](t)))

    traced_once = jax.jit(total)
    for column, cell in cells.items():
        transform = TRANSFORMATIONS[column]
        if cell == "yes":
            with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
                jax.eval_shape(transform(traced_once), np.float64(0.9))
        else:
            assert cell == "no"
            with pytest.raises(jd.InputError, match=r"actual values|no derivative"):
                transform(total)(np.float64(0.9))
