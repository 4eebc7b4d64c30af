"""Large sparse models, and their exact errors by quadrature. No part of the compression is used."""

import numpy as np
import scipy.integrate
import scipy.sparse
import scipy.sparse.linalg

from jdromor._systems.sparse import SparseSystem


def laplacian(side):
    """Minus the five-point Laplacian on the unit square, held at zero on the boundary."""
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.csc_array(scipy.sparse.kronsum(line, line) * (side + 1) ** 2)


def patches(side, centres, width=0.05):
    """One column for each centre: 1 on the nodes of a small square around it."""
    grid, reach = np.arange(1, side + 1) / (side + 1), max(width, 0.6 / (side + 1))
    columns = [np.outer(abs(grid - x) <= reach, abs(grid - y) <= reach).ravel() for x, y in centres]
    return np.array(columns, float).T


def heat(side):
    """A plate of side² states and uneven capacity, with 3 heaters and 2 thermometers."""
    grid = np.linspace(0, 1, side)
    capacity = 1 + 0.8 * np.outer(np.sin(5 * grid), np.cos(3 * grid)).ravel()
    B = patches(side, [(0.2, 0.25), (0.75, 0.3), (0.45, 0.8)])
    C = patches(side, [(0.3, 0.3), (0.65, 0.7)]).T
    E = scipy.sparse.diags_array(capacity)
    return SparseSystem(-laplacian(side), B, C / C.sum(axis=1, keepdims=True), E=E, dt=0)


def membrane(side, damping=0.015):
    """2 side² states, 2 forces and 1 sensor. The lowest mode has this damping ratio."""
    K, M, lowest = laplacian(side), scipy.sparse.eye_array(side**2), np.pi * np.sqrt(2)
    D = damping * (lowest * M + K / lowest)
    B, C = patches(side, [(0.2, 0.25), (0.75, 0.4)]), patches(side, [(0.35, 0.7)]).T
    return SparseSystem.from_second_order(M, D, K, B, C / C.sum())


def response(system, point):
    """Of a sparse system that is not held, or of a dense one."""
    if not isinstance(system, SparseSystem):
        A, B, C, D = (np.array(getattr(system, name)) for name in "ABCD")
        return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D
    assert not system.held
    factors = scipy.sparse.linalg.splu(
        scipy.sparse.csc_array(point * system.E - system.A, dtype=complex)
    )
    return system.C @ factors.solve(system.B.toarray().astype(complex)) + system.D


def exact_error_matrix(system, model, speeds, tolerance=1e-4):
    """M, by adaptive quadrature of the error's frequency response over the log of the frequency.

    `speeds` are about the least and the greatest size of a pole. For a discrete system, they are
    those of (z − 1) / (z + 1).
    """

    def density(log_frequency):
        frequency = np.exp(log_frequency)
        point, stretch = 1j * frequency, 1.0
        if system.dt:
            point, stretch = (1 + point) / (1 - point), 2 / (1 + frequency**2)
        error = response(system, point) - response(model, point)
        return (error.conj().T @ error).real * frequency * stretch / np.pi

    low, high = np.log(speeds[0] / 1e3), np.log(speeds[1] * 1e3)
    inner = scipy.integrate.quad_vec(
        density, low, high, epsabs=0, epsrel=tolerance, points=np.arange(low, high, 4)[1:]
    )[0]
    # Beyond both ends the density falls exponentially, at rate 1.
    return inner + density(low) + density(high)
