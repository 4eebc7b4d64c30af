"""Frequency responses, on a grid that resolves every resonance."""

import numpy as np
from jaxtyping import Complex

from jdromor._linalg.arrays import HostArray, to_host
from jdromor._linalg.conditioning import enclose_gain
from jdromor._linalg.resolvent import Resolvent
from jdromor._systems import cayley
from jdromor._systems.matrices import exact_form, is_converted, system_poles
from jdromor._systems.state_space import StateSpace

_GRID_POINTS, _MAX_PEAKS, _CHUNK = 500, 300, 1024


class Response:
    """The response of a system, stable or not, at any frequencies. Each of them costs O(n²)."""

    def __init__(self, system: StateSpace) -> None:
        self.poles, self.dt = system_poles(system).values.astype(complex), system.dt
        self._shift, self._D = None, to_host(system.D)
        if is_converted(system) and np.all(self.poles.real < 0):
            # Unlike a stiff A, its discrete equivalent can be rounded without harm to slow modes.
            self._shift = cayley.shift_for(self.poles, self.dt)
        balanced = exact_form(system).enclosed()
        rounded, self._B, self._C = cayley.enclose_discrete(balanced, self._shift).rounded()
        self._resolvent = Resolvent(rounded)

    def at(self, rates: HostArray) -> Complex[np.ndarray, "rates outputs inputs"]:
        """Return the response at these frequencies, in radians per unit time."""
        points = np.exp(1j * rates * self.dt) if self.dt else 1j * rates
        if self._shift is not None:
            points = (self._shift + points) / (self._shift - points)
        parts = [
            np.tensordot(self._C, self._resolvent.solve(self._B, part, np.ones(len(part))), 1)
            for part in np.split(points, range(_CHUNK, len(points), _CHUNK))
        ]
        factors = cayley.response_factor(points, self._shift)[:, None, None]
        return factors * np.concatenate(parts, axis=1).swapaxes(0, 1) + self._D


def grid_for(*responses: Response) -> HostArray:
    """Return frequencies that span all the poles, and hit the sharpest resonances."""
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
    """Return the gain from a constant input to the output that it leads to."""
    A, B, C, D = exact_form(system).balanced().matrices
    return (enclose_gain(A, B, C, point=float(system.dt > 0)) + D).high


def plotting_period(model: StateSpace) -> float:
    """Return a step at which a few hundred samples show a continuous model's typical motion."""
    return float(0.3 / (np.median(np.abs(np.linalg.eigvals(to_host(model.A)))) or 1.0))
