"""Stacks of matrices reach LAPACK in pieces that jaxlib does not share among its threads."""

import math
import re
from functools import partial

import jax
import numpy as np
import pytest
from support import coloured_ball, random_system, run_python

import jdromor as jd
from jdromor._linalg import batched_linalg


def largest_stack(function, *arguments):
    """Of any call to LAPACK with more than one matrix: the sum of n³."""
    program = jax.jit(function).lower(*arguments).as_text()
    found = re.findall(r"@lapack_\w+\(.*?: \(tensor<([\dx]+)x", program)
    shapes = [list(map(int, one.split("x"))) for one in found]
    assert shapes
    return max(math.prod(one) * one[-1] * (math.prod(one[:-2]) > 1) for one in shapes)


def test_pieces_give_the_same_factors_under_vmap():
    factors = np.random.default_rng(0).standard_normal((3, 101, 9, 9))
    stacks = factors @ factors.mT + np.eye(9)
    values, vectors = jax.vmap(batched_linalg.eigh)(stacks)
    np.testing.assert_allclose(vectors * values[..., None, :] @ vectors.mT, stacks, atol=1e-12)
    np.testing.assert_allclose(
        jax.vmap(batched_linalg.inverse)(stacks), np.linalg.inv(stacks), atol=1e-13
    )
    assert largest_stack(jax.vmap(batched_linalg.eigh), stacks) < 20_000
    assert largest_stack(jax.numpy.linalg.eigh, stacks) == 303 * 9**3


@pytest.mark.parametrize(("dt", "correlated"), [(0.0, None), (0.0, True), (1.0, False)])
def test_no_evaluator_hands_lapack_a_large_stack(dt, correlated):
    system = jd.prepare(random_system(0, n=20, m=8, p=8, dt=dt))
    model = jd.balanced_truncation(system, 12)
    models = jd.StateSpace(np.tile(model.A, (64, 1, 1)), model.B, model.C, model.D, dt=dt)
    ball = jd.WassersteinBall(np.eye(8), 1, mean=np.ones(8))
    ball = ball if correlated is None else coloured_ball(0, dt, correlated, m=8, mean=True)
    slope = jax.grad(lambda one: jd.worst_case(system, one, ball).error.sum())
    assert largest_stack(slope, models) < 20_000


def test_nor_does_the_distance():
    covariances = np.tile(np.eye(8), (500, 1, 1))
    slope = jax.grad(lambda first, second: jd.gelbrich_distance(first, second).sum())
    assert largest_stack(slope, covariances, 2 * covariances) < 20_000


def test_a_correlated_search_with_many_inputs_ends():
    """In a process of its own, which can be given up. Its descents run on all cores at once."""
    program = """
import numpy as np, jdromor as jd
B, C = np.random.default_rng(0).standard_normal((2, 24, 8))
system = jd.StateSpace(np.diag(np.linspace(-0.9, 0.9, 24)), B, C.T, dt=1)
result = jd.reduce(system, jd.WassersteinBall(np.eye(8), 0.5, correlated=True), 4)
print(result.bound / result.truncation_bound)
"""
    assert 0 < float(run_python("-c", program)) < 1


@pytest.mark.parametrize("norm", [jd.h2_norm, jd.hankel_singular_values])
def test_nor_does_a_stack_of_systems(norm):
    one = random_system(0, n=20, dt=0.0)
    systems = jax.tree.map(lambda matrix: np.tile(matrix, (256, 1, 1)), one)
    slope = jax.value_and_grad(lambda system: norm(system).sum())
    assert largest_stack(jax.vmap(slope), systems) < 20_000


def test_the_derivatives_are_those_of_jax():
    matrix, change = np.random.default_rng(0).standard_normal((2, 4, 4))

    def summary(cholesky, svd, matrix):
        U, values, Vt = svd(matrix)
        return cholesky(matrix @ matrix.T), U * values**2 @ Vt

    ours, theirs = (
        jax.jvp(partial(summary, one.cholesky, one.svd), (matrix,), (change,))[1]
        for one in (batched_linalg, jax.numpy.linalg)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-11)
