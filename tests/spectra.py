"""Worst cases for coloured and correlated inputs, by quadrature. Nothing here calls jdromor."""

import numpy as np
import scipy.optimize
from reference import matrices, precise_maximum

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def response(system, frequencies):
    """At frequencies in radians per step, or per unit time for a continuous system."""
    A, B, C, D = matrices(system)
    points = np.expm1(1j * frequencies) if system.dt else 1j * frequencies
    A = A - np.eye(len(A)) * (system.dt > 0)  # so that poles next to 1 keep their digits
    if len(A) > 40:
        poles, vectors = np.linalg.eig(A)
        modal = (C @ vectors) / (points[:, None, None] - poles)
        return modal @ np.linalg.solve(vectors, B) + D
    return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B + 0j) + D


def _panels(poles, discrete, peaks=()):
    """Gauss panels that halve towards every pole, and towards every peak."""
    poles = np.log(poles[np.abs(poles) > 1e-3]) if discrete else poles
    end = np.pi if discrete else 1e9 * np.abs(poles).max()
    centres = np.r_[np.abs(poles.imag), peaks]
    widths = np.r_[np.abs(poles.real) / 2, np.zeros(len(peaks))]
    if len(peaks):
        reach = np.abs(1j * np.array(peaks)[:, None] - np.r_[poles, -1]).min(axis=1)
        widths[len(poles) :] = 1e-6 * reach
    edges = np.linspace(0, end, 33 if discrete else 2)
    while True:
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        coarse = halves > 0.5 * np.hypot(middles[:, None] - centres, widths).min(1, initial=np.inf)
        if not coarse.any():
            nodes = (middles[:, None] + halves[:, None] * NODES).ravel()
            return nodes, (halves[:, None] * WEIGHTS).ravel() / np.pi
        edges = np.sort(np.r_[edges, middles[coarse]])


def exact_worst_case(system, model, ball):
    systems = [system, model] + ([] if ball.filter is None else [ball.filter])
    Q, radius, zero = np.array(ball.covariance), float(ball.radius), np.zeros(1)

    def error(frequencies):
        difference = response(system, frequencies) - response(model, frequencies)
        return (
            difference if ball.filter is None else difference @ response(ball.filter, frequencies)
        )

    mean = np.zeros(system.n_inputs) if ball.mean is None else np.array(ball.mean)
    offset = (response(system, zero) - response(model, zero))[0].real @ mean
    poles = np.concatenate([np.linalg.eigvals(matrices(one)[0]) for one in systems]) + 0j
    if ball.correlated and radius > 0:
        return correlated_worst_case(error, poles, system.dt > 0, Q, radius, offset)
    nodes, weights = _panels(poles, system.dt > 0)
    M = np.tensordot(weights, _gram(error(nodes)).real, 1)
    return precise_maximum((M + M.T) / 2, Q, radius) + offset @ offset


def _gram(F):
    return F.conj().swapaxes(1, 2) @ F


def correlated_worst_case(error, poles, discrete, Q, radius, offset):
    """For the response `error`, which has these poles. `offset` is the error that a mean causes."""

    def gram(frequencies):
        return _gram(error(frequencies))

    nodes = np.r_[0, _panels(poles, discrete)[0], [np.pi] if discrete else []]
    gains = np.linalg.eigvalsh(gram(nodes))[:, -1]
    if not gains.any():
        return float(offset @ offset)
    padded = np.r_[-1, gains, -1]
    summits = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
    peaks = []
    for i in sorted(summits[gains[summits] > 0.5 * gains.max()], key=lambda i: -gains[i])[:40]:
        low, high = nodes[max(i - 1, 0)], nodes[min(i + 1, len(nodes) - 1)]
        for _ in range(8):
            trials = np.linspace(low, high, 17)
            best = np.argmax(np.linalg.eigvalsh(gram(trials))[:, -1])
            low, high = trials[max(best - 1, 0)], trials[min(best + 1, 16)]
        peaks.append(trials[best])
    top = np.linalg.eigvalsh(gram(np.array(peaks))).max()
    nodes, weights = _panels(poles, discrete, peaks)
    values, vectors = np.linalg.eigh(gram(nodes))
    masses = weights[:, None] * np.einsum("kia,ij,kja->ka", vectors.conj(), Q, vectors).real
    steady = error(np.zeros(1))[0].real

    def dual(log_gap):
        level = top * (1 + np.exp(log_gap))
        biased = offset @ np.linalg.solve(level * np.eye(len(offset)) - steady @ steady.T, offset)
        return level * (radius**2 + np.sum(masses * values / (level - values)) + biased)

    options = {"bounds": (-21, 30), "options": {"xatol": 1e-7}}
    return float(scipy.optimize.minimize_scalar(dual, **options).fun)
