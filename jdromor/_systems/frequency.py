"""Frequency responses, on a grid that resolves every resonance."""

import numpy as np
from jaxtyping import Complex

from jdromor._linalg.arrays import HostArray, to_host
from jdromor._linalg.conditioning import equilibrate
from jdromor._linalg.normal_form import Triple
from jdromor._linalg.resolvent import Resolvent
from jdromor._systems.state_space import StateSpace

_GRID_POINTS, _MAX_PEAKS, _CHUNK = 500, 300, 1024


class Response:
    """A system's response at any frequencies, each of which costs O(n²)."""

    def __init__(self, system: StateSpace) -> None:
        A, self._B, self._C = equilibrate(
            Triple(*map(to_host, (system.A, system.B, system.C)))
        ).rounded()
        self._resolvent, self._D, self.dt = Resolvent(A), to_host(system.D), system.dt
        self.poles = self._resolvent.eigenvalues

    def at(self, rates: HostArray) -> Complex[np.ndarray, "rates outputs inputs"]:
        """In radians per unit time."""
        points = np.exp(1j * rates * self.dt) if self.dt else 1j * rates
        parts = [
            np.tensordot(self._C, self._resolvent.solve(self._B, part, np.ones(len(part))), 1)
            for part in np.split(points, range(_CHUNK, len(points), _CHUNK))
        ]
        return np.concatenate(parts, axis=1).swapaxes(0, 1) + self._D


def grid_for(*responses: Response) -> HostArray:
    return _grid(np.concatenate([one.poles for one in responses]), responses[0].dt)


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
