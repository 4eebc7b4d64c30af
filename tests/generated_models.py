"""Sparse models of any size, on a square grid."""

import numpy as np
import scipy.fft
import scipy.sparse

from jdromor._systems.sparse import SparseSystem

LOWEST = np.pi * np.sqrt(2)  # the frequency of the unit square's first mode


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
    K, M = laplacian(side), scipy.sparse.eye_array(side**2)
    D = damping * (LOWEST * M + K / LOWEST)
    return SparseSystem.from_second_order(M, D, K, *_ports(side))


def membrane_response(side, damping=0.015):
    """The transfer function of `membrane` in closed form: its modes are products of sines."""
    line = (2 * (side + 1) * np.sin(np.arange(1, side + 1) * np.pi / (2 * side + 2))) ** 2
    stiffness = np.add.outer(line, line).ravel()
    friction, (B, C) = damping * (LOWEST + stiffness / LOWEST), _ports(side)
    B, C = (
        scipy.fft.dstn(one.reshape(-1, side, side), 1, axes=(1, 2), norm="ortho").reshape(one.shape)
        for one in (B.T, C)
    )
    return lambda s: C / (s * s + s * friction + stiffness) @ B.T


def _ports(side):
    sensor = patches(side, [(0.35, 0.7)]).T
    return patches(side, [(0.2, 0.25), (0.75, 0.4)]), sensor / sensor.sum()
