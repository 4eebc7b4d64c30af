"""Proves that a system is stable, and bounds how its outputs respond to any residual.

A residual r(s) in the equations changes the outputs by Y(s)ᵀr(s), where Y is the impulse response
of the transposed system. A Lyapunov function V with V̇ ≤ −2‖y‖² in a norm S gives ∫‖y‖² ≤ V(0) / 2.
So the error has an energy of at most that integral times the peak of ‖r(iω)‖² in the dual norm.
"""

import math
from typing import NamedTuple

import numpy as np

from jdromor._compression.bounds import SLACK, largest_eigenvalue, spectral_bound
from jdromor._compression.definite import Definite
from jdromor._compression.equations import Equations, selection
from jdromor._compression.factorization import scaled
from jdromor._compression.peak import Envelope
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import VerificationError
from jdromor._systems.sparse_input import Sparse


class Proof(NamedTuple):
    loss: Definite  # its inverse measures the residual of the equations H
    weights: HostArray  # a cruder measure, entry by entry, with that of q̇ = v + Bq u first
    position_factor: float  # the residual ρ of q̇ = v + Bq u has the size √(factor ρᵀKρ)
    output_energy: HostArray  # (outputs, outputs), above ∫ YᵀSY
    envelope: Envelope  # of the system's impulse response
    slowest: float  # about the speed of the slowest pole


def prove(equations: Equations, discrete: bool) -> Proof:
    """Raise VerificationError unless the equations are dissipative as they stand."""
    moving = np.flatnonzero(equations.degrees(0) == equations.degree)
    if not (len(moving) and np.array_equal(equations.degrees(0), equations.degrees(1))):
        raise VerificationError("the highest derivatives have no symmetric matrix")
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if equations.degree == 1:
            return _first_order(equations, moving, discrete)
        return _second_order(equations, moving)


def _first_order(equations: Equations, moving: np.ndarray, discrete: bool) -> Proof:
    """V = yᵀEy, and S is the symmetric part of −A."""
    (K, E), pick = equations.H, selection(equations.size, moving)
    storage = Definite(pick @ E @ pick.T)
    sensors = storage.inverse_form(pick @ equations.C[0].T)
    storage.release()
    loss, inertia = Definite(K, E), pick.centre.T @ storage.weights
    # ‖ẏ‖ in the norm of E is at most `speed` times ‖y‖, and a skew part N of E adds 2yᵀNẏ to V̇.
    speed = _size(K.magnitude().maximum(K.magnitude().T), inertia, loss.weights)
    kept = _kept(0 if equations.symmetric else _size(E.skew_size(), loss.weights, inertia) * speed)
    energy = sensors / (2 * kept) * SLACK
    envelope = _envelope(energy, _size_of(equations.B.magnitude(), loss.weights), kept * loss.rate)
    if discrete:
        # With w the mean of two successive states, V falls by 4‖w‖² from the energy of w − ẇ, and
        # the first state is 2w for a step from the continuous one.
        rate = 2 * kept / (1 / loss.rate + 2 + speed**2) / SLACK
        height = math.sqrt(largest_eigenvalue(sensors)) * _size_of(equations.B.magnitude(), inertia)
        envelope = Envelope(2 * height / kept * (1 + 1 / rate) * SLACK, rate)
    return Proof(loss, loss.weights, 0.0, energy, envelope, 2 * loss.rate)


def _second_order(equations: Equations, moving: np.ndarray) -> Proof:
    """V = pᵀMp + 2α zᵀMp + zᵀ(K + αD)z with p = ż, and ‖y‖² = α zᵀKz + pᵀ(D − αM)p.

    With K ⪰ αD and D ⪰ 2αM, V lies between 0 and 3 zᵀKz + 2 pᵀMp, which is at most 3‖y‖² / α.
    """
    (K, D, M), pick = equations.H, selection(equations.size, moving)
    if not np.all(D.centre.diagonal() > 0):
        raise VerificationError("some unknown is not damped")
    stiffness = Definite(K, D)
    sensors = 3 * stiffness.inverse_form(equations.C[0].T)
    stiffness.release()
    mass = Definite(pick @ M @ pick.T)
    sensors += 2 * mass.inverse_form(pick @ equations.C[1].T)
    mass.release()
    loss, inertia = Definite(D, M, like=stiffness.softest), pick.centre.T @ mass.weights

    # The skew parts add terms to V̇. A small α keeps that of a gyroscopic D in check.
    spin = _size(D.skew_size(), stiffness.weights, loss.weights)
    alpha = min(stiffness.rate, loss.rate / 2, 0.2 / spin**2 if spin else math.inf)
    elastic = stiffness.weights / math.sqrt(alpha)
    speed = _size(K.T.magnitude(), inertia, elastic) + _size(D.T.magnitude(), inertia, loss.weights)
    circulation = _size(K.skew_size(), loss.weights, elastic)
    kept = _kept(
        (circulation + spin * math.sqrt(alpha)) / 2
        + 1.5 * _size(M.skew_size(), loss.weights, inertia) * speed
    )
    # A residual ρ of q̇ = v acts through zᵀKρ, and ρᵀKρ is bounded by scaled row sums.
    root = np.sqrt(K.centre.diagonal())
    rows = (K.magnitude() + K.magnitude().T) @ (0.5 / root)
    factor = (1 + circulation) ** 2 / alpha * SLACK
    positions = np.sqrt(root * rows * factor) * SLACK
    inputs = _size_of(equations.B.magnitude(), loss.weights)
    inputs += _size_of(equations.Bq.magnitude(), positions)
    energy = (sensors + 2.0**-40 * np.diag(np.diag(sensors)) * len(sensors)) / (2 * kept) * SLACK
    envelope = _envelope(energy, inputs, kept * alpha / 3)
    slowest = 2 * math.sqrt(stiffness.rate * loss.rate)
    return Proof(loss, np.append(positions, loss.weights), factor, energy, envelope, slowest)


def _kept(lost: float) -> float:
    """Return the share of the dissipation that is left beside the skew parts."""
    if not lost < 0.5:
        raise VerificationError("the matrices are not symmetric enough")
    return 1 / SLACK - lost * SLACK


def _size(sizes: Sparse, rows: HostArray, columns: HostArray) -> float:
    return spectral_bound(scaled(sizes, rows, columns))


def _size_of(columns: Sparse, weights: HostArray) -> float:
    return math.sqrt(np.sum(columns.power(2).T @ weights**2)) * SLACK


def _envelope(energy: HostArray, inputs: float, rate: float) -> Envelope:
    """If V falls at twice this rate, ∫ exp(rate t) ‖y‖² is at most twice the plain integral."""
    return Envelope(inputs * math.sqrt(2 * largest_eigenvalue(energy) / rate) * SLACK, rate / 2)
