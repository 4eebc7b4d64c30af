"""Unstable and constrained plants in awkward coordinates, and errors by plain quadrature."""

import numpy as np
import scipy.linalg
from support import random_system

import jdromor as jd


def matrices(system):
    return tuple(np.array(getattr(system, name)) for name in "ABCD")


def scrambler(random, n, condition=10, decades=5):
    """A dense change of coordinates, to be followed by one of units."""
    left, right = (np.linalg.qr(random.standard_normal((n, n)))[0] for _ in range(2))
    return left * np.geomspace(1, condition, n) @ right * 10 ** random.uniform(-decades, decades, n)


def scrambled(system, seed, **severity):
    A, B, C, D = matrices(system)
    T = scrambler(np.random.default_rng(seed), len(A), **severity)
    return jd.StateSpace(np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, D, dt=system.dt)


def constrained(system, seed, chains, proper=True, **severity):
    """E, A, B, C of the system plus a nilpotent chain of each length, and what these add to D."""
    random = np.random.default_rng(seed)
    A, B, C, _ = matrices(system)
    E, added = np.eye(len(A)), 0
    for length in chains:
        into = random.standard_normal((length, system.n_inputs))
        out = random.standard_normal((system.n_outputs, length))
        if proper:  # no output sees a derivative of an input
            meeting = random.integers(length)
            into[meeting + 1 :], out[:, :meeting] = 0, 0
        E = scipy.linalg.block_diag(E, np.eye(length, k=1))
        A = scipy.linalg.block_diag(A, np.eye(length))
        B, C, added = np.vstack([B, into]), np.hstack([C, out]), added - out @ into
    left, right = scrambler(random, len(A), **severity).T, scrambler(random, len(A), **severity)
    return (left @ E @ right, left @ A @ right, left @ B, C @ right), added


def transfer(A, B, C, D, points, E=None):
    pencils = np.asarray(points)[:, None, None] * (np.eye(len(A)) if E is None else E) - A
    states = np.linalg.solve(pencils, B[None])
    states += np.linalg.solve(pencils, B - pencils @ states)
    return C @ states + D


def chain(pole, length):
    """A Jordan block, real even if the pole is not."""
    if not np.imag(pole):
        return pole * np.eye(length) + np.eye(length, k=1)
    rotation = [[pole.real, pole.imag], [-pole.imag, pole.real]]
    return np.kron(np.eye(length), rotation) + np.eye(2 * length, k=2)


BOUNDARY_POLES = {
    "integrator": [(0, 1)],
    "two integrators": [(0, 1), (0, 1)],
    "double integrator": [(0, 2)],
    "triple integrator": [(0, 3)],
    "free body": [(0, 2), (0, 2)],
    "undamped oscillators": [(1.3j, 1), (0.4j, 1)],
    "resonant oscillators": [(0.7j, 2)],
    "flutter": [(0.1 + 2j, 1)],
    "everything": [(0, 2), (1.3j, 1), (0.5, 1)],
}


def unstable_plant(kind, seed, dt=0.0, n=6):
    """A plant with two inputs and outputs, its stable part, and the number of its other poles."""
    random = np.random.default_rng([seed, 1])
    stable = random_system(seed, n=n, dt=0)
    A, B, C, _ = matrices(stable)
    kept = scipy.linalg.block_diag(*(chain(*one) for one in BOUNDARY_POLES[kind]))
    k = len(kept)
    B, C = np.vstack([random.standard_normal((k, 2)), B]), np.c_[random.standard_normal((2, k)), C]
    plant = jd.StateSpace(scipy.linalg.block_diag(kept, A), B, C, dt=0)
    return (plant.discretize(dt), stable.discretize(dt), k) if dt else (plant, stable, k)


def two_masses():
    """Free unit masses on a spring and a damper, pushed at one; the output is the stretch."""
    link = np.array([[1.0, -1], [-1, 1]])
    return jd.StateSpace.from_second_order(np.eye(2), 0.1 * link, link, [1, 0], Cp=[1, -1])


def beam_matrices(lengths, rigidity=1.0):
    """The mass and stiffness of a free beam of cubic elements, with unit mass per length."""
    M, K = np.zeros((2, 2 * len(lengths) + 2, 2 * len(lengths) + 2))
    k = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    m = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    for i, h in enumerate(lengths):
        nodes, units = slice(2 * i, 2 * i + 4), np.outer([1, h, 1, h], [1, h, 1, h])
        M[nodes, nodes] += m * units * h / 420
        K[nodes, nodes] += k * units * rigidity / h**3
    return M, K


def stiff_cantilever(short=0.003, elements=12):
    """Mass, damping, stiffness and the tip of a unit beam with one very short element."""
    lengths = np.where(np.arange(elements) == 2 * elements // 3, short, 1)
    M, K = (one[2:, 2:] for one in beam_matrices(lengths / lengths.sum()))
    return M, 0.02 * M + 1e-6 * K, K, np.eye(len(M))[-2]


def free_beam(elements):
    """Of finite elements, in SI units. One end is pushed, and the other is watched.

    Also returns the flexible part alone, from the modes.
    """
    (M, K), size = beam_matrices([2 / elements] * elements, 700), 2 * elements + 2
    push, watch = np.eye(size)[[0, -2]]
    squares, shapes = scipy.linalg.eigh(K, M, subset_by_index=(2, size - 1))
    modal = np.eye(size - 2), np.diag(1e-4 * squares), np.diag(squares)
    return (
        jd.StateSpace.from_second_order(M, 1e-4 * K, K, push, Cp=watch),
        jd.StateSpace.from_second_order(*modal, push @ shapes, Cp=watch @ shapes),
    )


def error_by_quadrature(system, model, E=None, nodes=4000):
    """∫ (G − Ĝ)* (G − Ĝ) over frequency, from the matrices as given, unstable poles and all.

    Next to a pole on the boundary, float64 loses the difference of the two responses. So the
    integral over real frequencies is moved to a contour that passes them at a distance, which
    changes nothing if those poles cancel, and counts what is left of them if they do not.
    """
    given = system if isinstance(system, tuple) else matrices(system)

    def error(points):
        return transfer(*given, points, E) - transfer(*matrices(model), points)

    poles = np.linalg.eigvals(model.A)
    others = scipy.linalg.eigvals(given[0], E)
    poles = np.append(poles, others[np.abs(others) < 1e3])
    angles = np.pi * (np.arange(nodes) + 0.5) / nodes
    decays = 1 - np.abs(poles) if model.dt else -poles.real
    distance = np.abs(decays[np.abs(decays) > 1e-3]).min() / 2
    if model.dt:
        points = (1 + distance) * np.exp(1j * angles)
        mirrored, weights = 1 / points, np.full(nodes, 1 / nodes)
    else:
        points = distance + 1j * np.tan(angles / 2)
        mirrored, weights = -points, 0.5 / nodes / np.cos(angles / 2) ** 2
    return np.einsum("k,kpi,kpj->ij", weights, error(mirrored), error(points)).real
