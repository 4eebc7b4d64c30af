"""Unstable and constrained plants in awkward coordinates, and errors by plain quadrature."""

import numpy as np
import scipy.linalg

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
