"""Real rational functions on the unit circle: exact quadrature and interpolation.

Let U be the Blaschke product that has a given set of poles, and one more at 0. The points where
U = −1, weighted by 1/|U′|, integrate F*F exactly for every F with those poles (Clark, 1972). So
nodes crowd where a pole is near the circle, and a resonance needs no more of them than any other
mode. The same weights are those of barycentric interpolation.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jdromor._linalg.arrays import AnyArray, ArrayT, Scalar, as_complex, loop_while, namespace

_MAX_NEWTON_STEPS = 60


class Rule(NamedTuple):
    """Nodes on the upper half of the circle. A mean is the real part of the weighted sum."""

    angles: Float[AnyArray, " nodes"]
    weights: Float[AnyArray, " nodes"]


def on_circle(angles: ArrayT) -> ArrayT:
    return namespace(angles).exp(1j * as_complex(angles))


def rule_for(groups: Sequence[tuple[AnyArray, int | AnyArray]], size: int | None = None) -> Rule:
    """Return the quadrature rule that is exact for functions with these poles.

    If the counts differ within a group, the `size` of the rule must be given.

    Each group is a set of poles that is closed under conjugation, with their multiplicity. If that
    differs within a group, the `size` of the rule must be given.
    """
    xp = namespace(*(poles for poles, _ in groups))
    poles = xp.concatenate([poles for poles, _ in groups])
    real = np.finfo(poles.dtype).dtype
    counts = xp.concatenate([xp.full(len(poles), count, real) for poles, count in groups])
    nodes = size or sum(len(poles) * int(count) for poles, count in groups) // 2 + 1
    epsilon = float(np.finfo(real).eps)
    radii, centres = xp.minimum(abs(poles), 1 - 4 * epsilon), xp.angle(poles)
    x, y = (radii * xp.cos(centres))[None], (radii * xp.sin(centres))[None]

    def phase(angles: ArrayT) -> tuple[ArrayT, ArrayT]:
        """Return the phase of the Blaschke product U at these angles, and its slope."""
        cos, sin = xp.cos(angles)[:, None], xp.sin(angles)[:, None]
        along, across = 1 - x * cos - y * sin, x * sin - y * cos
        slopes = (1 - radii[None] ** 2) / (along**2 + across**2) - 1
        turns = xp.arctan(across / along) @ counts
        return 2 * nodes * angles + 2 * turns, 2 * nodes + slopes @ counts

    flanks = xp.minimum(abs(centres + 1 - radii), np.pi)
    knots = xp.sort(xp.concatenate([flanks, np.linspace(0, np.pi, nodes // 2 + 2, dtype=real)]))
    levels, targets = phase(knots)[0], np.pi * (2 * np.arange(nodes, dtype=real) + 1)
    above = xp.clip(xp.searchsorted(levels, targets), 1, len(knots) - 1)

    def step(state: tuple) -> tuple:
        count, angles, low, high, _ = state
        value, slope = phase(angles)
        low, high = xp.where(value < targets, angles, low), xp.where(value > targets, angles, high)
        newton = angles + (targets - value) / slope
        close = abs(targets - value) < 64 * epsilon**0.5 + 8 * epsilon * slope
        inside = close | ((low < newton) & (newton < high))
        return count + 1, xp.where(inside, newton, (low + high) / 2), low, high, ~xp.all(close)

    def proceed(state: tuple) -> Scalar:
        return state[-1] & (state[0] < _MAX_NEWTON_STEPS)

    start = 0, xp.interp(targets, levels, knots), knots[above - 1], knots[above], True
    angles = loop_while(xp, proceed, step, start)[1]
    return Rule(angles, 2 / phase(angles)[1])


class Rational(NamedTuple):
    """A matrix function, held as its values at the nodes of a rule that has its poles."""

    poles: Complex[AnyArray, " states"]
    rule: Rule
    values: Complex[AnyArray, "nodes outputs inputs"]

    def at(self, angles: ArrayT) -> ArrayT:
        xp = namespace(angles, self.values)
        nodes, points = on_circle(xp.asarray(self.rule.angles)), on_circle(angles)[:, None]
        gaps = points - xp.concatenate([nodes, nodes.conj()])[None]
        gaps = xp.where(gaps == 0, float(np.finfo(angles.dtype).eps) ** 2, gaps)
        kernel = as_complex(xp.tile(self.rule.weights, 2))[None] / gaps
        kernel = kernel / kernel.sum(axis=1, keepdims=True)
        return xp.tensordot(kernel, xp.concatenate([self.values, self.values.conj()]), 1)


def interpolant(
    response: Callable[[ArrayT], ArrayT], groups: Sequence[tuple[ArrayT, int]]
) -> Rational:
    """Sample a response at the nodes for its poles, so that it can be evaluated anywhere.

    Count a pole k + 1 times to hold the function's kth derivatives by that pole too.
    """
    xp, rule = namespace(groups[0][0]), rule_for(groups)
    poles = xp.concatenate([poles for poles, _ in groups])
    return Rational(poles, rule, response(xp.asarray(rule.angles)))


def adjoint(matrices: ArrayT) -> ArrayT:
    return matrices.conj().swapaxes(-1, -2)
