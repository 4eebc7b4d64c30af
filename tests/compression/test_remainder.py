"""The remainder is true, and as small as was asked, for every class of system that is proved."""

import numpy as np
import pytest
import scipy.linalg
from generated_models import heat, membrane, membrane_response
from reference import matrices, precise_mismatch
from sparse_reference import error_matrix, response

from jdromor._compression import Compression, can_prove
from jdromor._systems.sparse import SparseSystem

N = 24


def definite(rng, n=N, decades=3):
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    matrix = turn * np.logspace(0, decades, n) @ turn.T
    return (matrix + matrix.T) / 2


def skew(rng):
    matrix = rng.standard_normal((N, N))
    return matrix - matrix.T


def chain(rng, n=N):
    """The stiffness of springs in a row."""
    springs = rng.uniform(1, 30, n + 1)
    return (
        np.diag(springs[1:] + springs[:-1]) - np.diag(springs[1:-1], 1) - np.diag(springs[1:-1], -1)
    )


def mechanical(rng):
    M, K = definite(rng, N // 2, 1), definite(rng, N // 2)
    return M, 0.03 * M + 0.002 * K + np.diag(np.arange(N // 2) == 3), K


def symmetric(rng):
    return definite(rng, decades=2), -definite(rng)


def nearly_symmetric(rng):
    return definite(rng, decades=2) + 1e-13 * skew(rng), -definite(rng)


def dissipative(rng):
    return definite(rng, decades=1), 10 * skew(rng) - definite(rng, decades=2)


def flipped(rng):
    signs = rng.choice([-1, 1], (N, 1))
    return tuple(signs * one for one in dissipative(rng))


def scaled_rows(rng):
    rows = 10 ** rng.uniform(-3, 3, (N, 1))
    return tuple(rows * one for one in symmetric(rng))


def lumped(rng):
    return np.eye(N), -definite(rng) / 10 ** rng.uniform(-1, 1, (N, 1))


def compartments(rng):
    flows = rng.uniform(0, 1, (N, N)) * (rng.uniform(size=(N, N)) < 0.2)
    flows[0] = 0  # as a Dirichlet condition leaves it
    units = 10 ** rng.uniform(-2, 2, N)
    return np.eye(N), (flows - np.diag(flows.sum(axis=1) + 0.05)) * units / units[:, None]


def nonsymmetric_descriptor(rng):
    E = rng.standard_normal((N, N)) + 4 * skew(rng)
    return E, (skew(rng) - definite(rng, decades=1)) @ E


def companion(rng):
    M, D, K = mechanical(rng)
    return scipy.linalg.block_diag(np.eye(N // 2), M), np.block([[0 * M, np.eye(N // 2)], [-K, -D]])


def interleaved_modes(rng):
    speeds = 10 ** rng.uniform(0, 2, N // 2)
    return np.eye(N), scipy.linalg.block_diag(*([[0, w], [-w, -0.02 * w]] for w in speeds))


def divided_by_mass(rng):
    K, masses = chain(rng, N // 2), rng.uniform(0.1, 10, (N // 2, 1))
    identity = np.eye(N // 2)
    return np.eye(N), np.block(
        [[0 * K, identity], [-K / masses, -0.01 * K / masses - identity / 9]]
    )


def contraction(rng):
    A = rng.standard_normal((N, N))
    return np.eye(N), 0.99 * A / np.linalg.norm(A, 2)


def implicit_euler(rng):
    E, A = symmetric(rng)
    return E - 0.1 * A, E


def crank_nicolson(rng):
    E, A = dissipative(rng)
    return E - 0.05 * A, E + 0.05 * A


def leaky_chain(rng):
    A, units = rng.uniform(0, 1, (N, N)) ** 6, 10 ** rng.uniform(-2, 2, N)
    return np.eye(N), 0.98 * A / A.sum(axis=0) * units / units[:, None]


CONTINUOUS = [symmetric, nearly_symmetric, dissipative, flipped, scaled_rows, lumped, compartments]
CONTINUOUS += [nonsymmetric_descriptor, companion, interleaved_modes, divided_by_mass]
DISCRETE = [contraction, implicit_euler, crank_nicolson, leaky_chain]
CASES = [(one, time) for one in CONTINUOUS for time in ("continuous", "held")]
CASES += [(one, "discrete") for one in DISCRETE]


def build(kind, time, inputs, outputs):
    rng = np.random.default_rng([inputs, outputs, *kind.__name__.encode()])
    E, A = kind(rng)
    B = rng.standard_normal((N, inputs)) * 10 ** rng.uniform(-1, 1, inputs)
    C, D = rng.standard_normal((outputs, N)) * 37, rng.standard_normal((outputs, inputs))
    system = SparseSystem(A, B, C, D, E=E, dt=0.5 * (time == "discrete"))
    return system.discretize(10 ** rng.uniform(-2, 0)) if time == "held" else system


def energy(A, B, C, discrete):
    if discrete:
        return B.T @ scipy.linalg.solve_discrete_lyapunov(A.T, C.T @ C) @ B
    return B.T @ scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C) @ B


def peak(A, B, C, discrete):
    """The largest gain on a grid that includes the frequency of every pole."""
    poles, vectors = np.linalg.eig(A)
    if discrete:
        points = np.exp(1j * np.append(np.angle(poles), np.linspace(0, np.pi, 200)))
    else:
        points = 1j * np.concatenate([[0], poles.imag, np.logspace(-3, 4, 200)])
    gains = (C @ vectors / (points[:, None, None] - poles)) @ np.linalg.solve(vectors, B)
    return np.linalg.norm(gains, 2, axis=(1, 2)).max()


def assert_below(M, ceiling):
    assert scipy.linalg.eigvalsh(M, ceiling)[-1] <= 1


@pytest.mark.parametrize("sides", [(3, 2), (2, 3)], ids=["more inputs", "more outputs"])
@pytest.mark.parametrize(("kind", "time"), CASES)
def test_the_remainder_is_true_and_small(kind, time, sides):
    system = build(kind, time, *sides)
    (A, B, C, D), discrete = matrices(system.to_dense()), system.dt > 0
    compression, weight = Compression(system), np.diag([1, 0.01, 4][: system.n_inputs])
    for accuracy, with_peak in ((1e-1, False), (1e-3, False), (1e-3, True)):
        model, remainder = compression.compress(accuracy, weight, with_peak)
        a, b, c, d = matrices(model)
        assert remainder.unproved is None
        assert model.dt == system.dt
        assert np.array_equal(d, D)
        error = scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, -c]), discrete
        whole = energy(A, B, C, discrete)
        assert peak(*error) <= remainder.peak
        if with_peak:
            assert remainder.peak <= 1.01 * accuracy * peak(A, B, C, discrete)
        else:  # the reference subtracts Gramians, and so has a noise of its own
            assert_below(energy(*error), remainder.energy + 1e-11 * np.diag(np.diag(whole)))
        allowed = accuracy**2 * (1 + accuracy) ** 2 * np.sum(weight * whole)
        assert np.sum(weight * remainder.energy) <= allowed


@pytest.mark.parametrize("sides", [(2, 1), (1, 2)])
@pytest.mark.parametrize("dt", [0, 1])
def test_the_remainder_is_true_where_rounding_is_all_that_is_left(dt, sides):
    rng = np.random.default_rng(dt)
    A = -definite(rng, 8, decades=6)
    A = np.eye(8) + A / 6e5 if dt else A
    system = SparseSystem(A, rng.normal(size=(8, sides[0])), rng.normal(size=(sides[1], 8)), dt=dt)
    model, remainder = Compression(system).compress(1e-30)
    M, gain = (one.astype(float) for one in precise_mismatch(system.to_dense(), model))
    assert_below(M, remainder.energy)
    assert np.linalg.norm(gain, 2) <= remainder.peak < 1e-5 * np.abs(response(system)(dt)).max()


@pytest.mark.parametrize("form", ["mass", "stiffness", "symmetric", "velocity first"])
def test_every_first_order_form_of_a_structure_is_proved(form):
    M, D, K = mechanical(np.random.default_rng(0))
    zero, one, force = 0 * M, np.eye(len(M)), np.ones(len(M))
    E, A, B = {
        "mass": ([[M, zero], [zero, M]], [[zero, M], [-K, -D]], [0 * force, force]),
        "stiffness": ([[-K, zero], [zero, M]], [[zero, -K], [-K, -D]], [0 * force, force]),
        "symmetric": ([[D, M], [M, zero]], [[-K, zero], [zero, M]], [force, 0 * force]),
        "velocity first": ([[M, zero], [zero, one]], [[-D, -K], [one, zero]], [force, 0 * force]),
    }[form]
    system = SparseSystem(np.block(A), np.concatenate(B), np.arange(N), E=np.block(E), dt=0)
    model, remainder = Compression(system).compress(1e-6)
    assert can_prove(system)
    assert remainder.unproved is None
    for point in 1j * np.logspace(-1, 2, 20):
        exact = response(system)(point)
        assert (
            abs(exact - response(model)(point)) <= remainder.peak < 1e-2 * abs(response(system)(0))
        )


@pytest.mark.parametrize(
    ("system", "transfer", "speeds"),
    [(heat(20), response(heat(20)), (10, 1e4)), (membrane(12), membrane_response(12), (4, 40))],
    ids=["heat", "membrane"],
)
def test_quadrature_confirms_the_remainder_of_a_grid(system, transfer, speeds):
    model, remainder = Compression(system).compress(1e-4)
    assert model.order < system.order / 3
    assert_below(error_matrix(transfer, model, speeds), remainder.energy)


@pytest.mark.parametrize("sensors", [[170], [170, 128]])
@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="long double is only float64")
def test_a_beam_with_a_condition_number_of_1e9_is_resolved(sensors):
    n, nodes = 256, np.arange(1, 257)
    M, bend = np.eye(n), (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * n**2
    K = bend @ bend
    system = SparseSystem.from_second_order(M, M / 8 + K / 1024, K, M[64], M[sensors])
    modes = np.sqrt(2 / (n + 1)) * np.sin(np.outer(nodes, nodes) * np.pi / (n + 1))
    stiffness = (2 * n * np.sin(nodes * np.pi / (2 * n + 2))) ** 4

    def transfer(s):
        return modes[sensors] / (s * s + s / 8 + (s / 1024 + 1) * stiffness) @ modes[:, [64]]

    model, remainder = Compression(system).compress(1e-4)
    A, B, C, _ = matrices(model)
    assert_below(error_matrix(transfer, model, (9, 1e4)), remainder.energy)
    assert_below(remainder.energy, 1.001e-8 * energy(A, B, C, False))


def test_the_quadrature_agrees_with_exact_arithmetic():
    system, model = membrane(2), Compression(membrane(2)).compress(0.7).system
    exact = precise_mismatch(system.to_dense(), model)[0].astype(float)
    for transfer in (response(system), membrane_response(2)):
        np.testing.assert_allclose(error_matrix(transfer, model, (4, 8)), exact, rtol=1e-6)


def test_an_answer_does_not_depend_on_earlier_calls():
    lines = []
    compression = Compression(heat(15), lines.append)
    fine, rough = compression.compress(1e-7), compression.compress(1e-2)
    fresh = Compression(heat(15))
    for used, new in ((rough, fresh.compress(1e-2)), (fine, fresh.compress(1e-7))):
        np.testing.assert_allclose(used.system.A, new.system.A, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(used.remainder.energy, new.remainder.energy, rtol=1e-6)
    assert fine.system.order > rough.system.order
    sizes = [int(line.split()[1]) for line in lines if line.startswith("compressing")]
    assert sizes == sorted(set(sizes))
    assert any("(target 7.0e-07)" in line and line.endswith(" s") for line in lines)


@pytest.mark.parametrize("sides", [(2, 1), (1, 2)])
@pytest.mark.parametrize("time", ["continuous", "held", "discrete"])
def test_the_steady_state_gain_keeps_its_digits_when_ill_conditioned(time, sides):
    rng = np.random.default_rng(3)
    A, dt = -definite(rng, 8, decades=10), float(time == "discrete")
    A = np.eye(8) + A / 6e9 if dt else A
    B, C, D = (rng.normal(size=one) for one in ((8, sides[0]), (sides[1], 8), sides[::-1]))
    system = SparseSystem(A, B, C, D, dt=dt)
    nothing = SparseSystem(-0.5, 0 * B[:1], 0 * C[:, :1], dt=dt).to_dense()
    exact = precise_mismatch(system.to_dense(), nothing)[1].astype(float)
    gain = Compression(system.discretize(0.1) if time == "held" else system).steady_state_gain()
    np.testing.assert_allclose(gain, exact, rtol=1e-14)
