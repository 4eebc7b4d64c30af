"""Adding and removing a model's modes, to leave a local minimum.

What a pair (Â, Ĉ) cannot explain is itself a system, with the A and B of the full one. Its gain
at a trial pole says how much a mode there would take off the error.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jdromor._linalg.arrays import HostArray
from jdromor._linalg.resolvent import Resolvent
from jdromor._linalg.tabulated import Tabulated
from jdromor._solver.pairs import Pair, observable_part

_MAX_TRIAL_MODES = 160
# Poles closer than this in the pseudo-hyperbolic metric describe the same mode.
_SAME_MODE = 0.6
# A further trial pole must be this far from the others, in that metric.
_TRIAL_SPACING = 0.3
# A pole with a smaller imaginary part is real, but for rounding in the complex Schur form.
_REAL_POLE = 1e-9


class Removal(NamedTuple):
    """A pair without some modes, the poles of those modes, and the rise in error without them."""

    rest: Pair
    poles: np.ndarray
    loss: float


def _separation(poles: np.ndarray, pole: complex) -> HostArray:
    """Return each pole's pseudo-hyperbolic distance from one pole, between 0 and 1."""
    return np.abs(poles - pole) / np.abs(1 - poles * np.conj(pole))


class ModeFinder:
    """Finds the modes that are best added to a model of the proxy, or removed from it.

    It holds a fixed set of trial poles, with the proxy's resolvent at each.
    """

    def __init__(self, proxy: Tabulated) -> None:
        self.proxy = proxy
        A, B, _ = proxy.system
        resolvent = Resolvent(A)
        own = resolvent.eigenvalues
        own = own[(own.imag > _REAL_POLE) & (np.abs(own) < 1)]
        own = own[np.argsort(-np.abs(own), kind="stable")][:_MAX_TRIAL_MODES]
        # A broad mode can stand for a cluster of sharp ones.
        broad = [pole * abs(pole) ** extra for extra in (3, 15) for pole in own]
        # Real poles have time constants in geometric steps, up to about the system's slowest.
        slowest = max(proxy.tables.powers.used - 3, 4)
        real = 1 - 2.0 ** -np.arange(0.5, slowest, 0.75)
        # Two rings of well-damped poles cover the rest of the disc.
        ring = np.exp(1j * np.pi * np.arange(1, 6) / 6)
        trials = [*own]
        for pole in (*broad, *(0.5 * ring), *(0.8 * ring)):
            if not trials or _separation(np.array(trials), pole).min() > _TRIAL_SPACING:
                trials.append(pole)
        self.poles = np.concatenate([trials, [0], real, -real])
        self.responses = resolvent.solve(B, np.ones(len(self.poles)), self.poles.conj())

    def additions(
        self, pair: Pair, weight: HostArray, states: int, avoid: np.ndarray | None = None
    ) -> Iterator[tuple[Pair, float]]:
        """Yield the pair with one more mode, and the predicted fall in error, best first.

        The mode is real if `states` is 1, and oscillatory if it is 2. It is not near any pole in
        `avoid`. `weight` is a factor of the input covariance.
        """
        A, _, C = self.proxy.system
        Y = self.proxy.cross_gramian(*pair)
        unexplained = pair.complement().T @ np.vstack([Y.T @ A, C])
        eligible = (self.poles.imag > 0) == (states == 2)
        for pole in () if avoid is None else avoid:
            if (pole.imag > 0) == (states == 2):
                eligible &= _separation(self.poles, pole) > _SAME_MODE
        poles = self.poles[eligible]
        gains = np.tensordot(unexplained, self.responses[:, eligible], 1).swapaxes(0, 1) @ weight
        shapes, values, _ = np.linalg.svd(gains if states == 2 else gains.real, full_matrices=False)
        shapes, damping = shapes[:, :, 0], 1 - np.abs(poles) ** 2
        scores = damping * values[:, 0] ** 2
        if states == 2:  # near the real axis a mode and its conjugate explain the same thing
            scores *= 2 / (1 + np.abs(damping * np.sum(shapes**2, axis=1) / (1 - poles**2)))
        while len(poles):
            best = np.argmax(scores)
            mode = _mode(poles[best], shapes[best])
            if mode.order == states:
                yield pair.followed_by(mode), float(scores[best])
            apart = _separation(poles, poles[best]) > _SAME_MODE
            poles, shapes, scores = poles[apart], shapes[apart], scores[apart]

    def grown(self, pair: Pair, weight: HostArray, order: int) -> Pair:
        """Add the most useful modes, one at a time, up to the order."""
        while pair.order < order:
            options = [
                (gain / states, larger)
                for states in (1, 2)[: order - pair.order]
                for larger, gain in itertools.islice(self.additions(pair, weight, states), 1)
            ]
            pair = max(options, key=lambda option: option[0])[1]
        return pair

    def removals(self, pair: Pair, weight: HostArray, singles: int) -> list[Removal]:
        """Return ways to remove one or two of the `singles` least useful modes, best first."""
        B = self.proxy.best_model(*pair).B @ weight
        poles, vectors = np.linalg.eig(pair.A.T)

        def without(*modes: int) -> Removal:
            parts = [vectors[:, i].real for i in modes]
            parts += [vectors[:, i].imag for i in modes if poles[i].imag > 0]
            # Whatever is orthogonal to left eigenvectors is an invariant subspace.
            basis = np.linalg.qr(np.column_stack(parts), mode="complete")[0]
            loss = float(np.sum((basis[:, : len(parts)].T @ B) ** 2))
            return Removal(pair.restricted(basis[:, len(parts) :]), poles[list(modes)], loss)

        alone = {i: without(i) for i, pole in enumerate(poles) if pole.imag >= 0}
        cheapest = sorted(alone, key=lambda i: alone[i].loss)[:singles]
        found = [alone[i] for i in cheapest]
        found += [without(i, j) for i, j in itertools.combinations(cheapest, 2)]
        return sorted(found, key=lambda removal: removal.loss)


def _mode(pole: complex, shape: np.ndarray) -> Pair:
    """Return the output-normal pair of one mode, with this pole and this direction of output."""
    if pole.imag == 0:
        return Pair(np.array([[pole.real]]), np.sqrt(1 - pole.real**2) * shape.real[:, None])
    rotation = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])
    return observable_part(rotation, np.column_stack([shape.real, shape.imag]))
