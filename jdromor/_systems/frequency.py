"""Frequency responses, on a grid that resolves every resonance."""

import numpy as np

from jdromor._linalg.arrays import HostArray, to_host
from jdromor._linalg.conditioning import equilibrate
from jdromor._linalg.normal_form import Triple
from jdromor._linalg.resolvent import Resolvent
from jdromor._systems.state_space import StateSpace

_GRID_POINTS, _MAX_PEAKS = 500, 300


def compare(system: StateSpace, model: StateSpace) -> tuple[HostArray, np.ndarray, np.ndarray]:
    """Frequencies, and both responses there, each of shape (frequencies, outputs, inputs)."""
    triples = [
        equilibrate(Triple(*map(to_host, (one.A, one.B, one.C)))).rounded()
        for one in (system, model)
    ]
    resolvents = [Resolvent(triple.A) for triple in triples]
    rates = _grid(np.concatenate([one.eigenvalues for one in resolvents]), system.dt)
    points = np.exp(1j * rates * system.dt) if system.dt else 1j * rates
    full, reduced = (
        np.tensordot(C, resolvent.solve(B, points, np.ones(len(points))), 1).swapaxes(0, 1)
        + to_host(one.D)
        for (_, B, C), resolvent, one in zip(triples, resolvents, (system, model), strict=True)
    )
    return rates, full, reduced


def _grid(poles: np.ndarray, dt: float) -> HostArray:
    if dt:
        poles = np.log(poles[np.abs(poles) > 1e-3]) / dt
    speeds = np.abs(poles[poles != 0])
    highest = np.pi / dt if dt else 3 * speeds.max(initial=0) or 1.0
    lowest = max(speeds.min(initial=highest / 10) / 5, highest * 1e-12)
    resonant = poles[(poles.imag > lowest) & (poles.imag < highest)]
    sharpest = resonant[np.argsort(np.abs(resonant.real) / resonant.imag)[:_MAX_PEAKS]]
    return np.unique(np.r_[np.geomspace(lowest, highest, _GRID_POINTS), sharpest.imag])


def steady_gain(system: StateSpace) -> HostArray:
    A, B, C, D = map(to_host, (system.A, system.B, system.C, system.D))
    return C @ np.linalg.solve(bool(system.dt) * np.eye(len(A)) - A, B) + D


def plotting_period(model: StateSpace) -> float:
    """A step at which a few hundred samples show a continuous model's typical motion."""
    return float(0.3 / (np.median(np.abs(np.linalg.eigvals(to_host(model.A)))) or 1.0))
