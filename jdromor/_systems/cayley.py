"""The Cayley transform, by which one code serves continuous and discrete time.

For a shift α > 0, the discrete equivalent of a continuous system (A, B, C) is
((αI + A)(αI − A)⁻¹, B, √(2α) C (αI − A)⁻¹). It has the same observability Gramian, and hence the
same error matrix. The map is invertible and keeps the order. The original's response at
s = α(z − 1)/(z + 1) is (z + 1)/√(2α) times the response of the equivalent at z.

Throughout the package, a `shift` of None means that the system is discrete, and so is its own
discrete equivalent.
"""

from typing import TypeVar

import numpy as np
from jax import Array

from jdromor._linalg import batched_linalg
from jdromor._linalg.arrays import AnyArray, ArrayT, as_complex, namespace
from jdromor._linalg.circle import Rule, on_circle
from jdromor._linalg.conditioning import EnclosedSystem
from jdromor._linalg.enclosure import Enclosure, solve
from jdromor._linalg.normal_form import Triple
from jdromor._linalg.resolvent import response_at

Shift = TypeVar("Shift", float, Array)


def shift_between(slowest: ArrayT, fastest: ArrayT) -> ArrayT:
    """Return an α near the geometric mean of two pole magnitudes, with √(2α) a power of two."""
    xp = namespace(slowest, fastest)
    return 2 * xp.exp2(2 * xp.round((xp.log2(slowest) + xp.log2(fastest) - 2) / 4))


def shift_for(poles: np.ndarray, dt: float) -> float | None:
    """Return the shift that suits a system with these poles and this sampling period."""
    speeds = np.abs(poles)
    return None if dt > 0 else float(shift_between(speeds.min(), speeds.max()))


def estimate_shift(A: ArrayT) -> ArrayT:
    """Return a shift from the norms of powers of A, for when eigenvalues cannot be computed."""
    xp = namespace(A)

    def spectral_radius(matrix: ArrayT) -> ArrayT:
        radius = xp.ones((), A.dtype)
        for level in range(4):
            size = xp.abs(matrix).max()
            radius *= size ** (0.5**level)
            matrix = (matrix / size) @ (matrix / size)
        return radius

    return shift_between(1 / spectral_radius(batched_linalg.inverse(A)), spectral_radius(A))


def to_discrete(system: Triple[ArrayT], shift: float | ArrayT | None) -> Triple[ArrayT]:
    """Return the discrete equivalent of a system."""
    if shift is None:
        return system
    xp = namespace(*system, shift)
    identity = xp.eye(len(system.A), dtype=system.A.dtype)
    resolvent = batched_linalg.inverse(shift * identity - system.A)
    C = xp.sqrt(2 * shift) * system.C @ resolvent
    return Triple(2 * shift * resolvent - identity, system.B, C)


def from_discrete(system: Triple, shift: float | AnyArray | None) -> Triple:
    """Return the system that has this discrete equivalent."""
    if shift is None:
        return system
    identity = np.eye(len(system.A), dtype=system.A.dtype)
    inverse = batched_linalg.inverse(identity + system.A)
    A = shift * (system.A - identity) @ inverse
    return Triple(A, system.B, (2 * shift) ** 0.5 * system.C @ inverse)


def enclose_discrete(system: EnclosedSystem, shift: float | None) -> EnclosedSystem:
    """Return the discrete equivalent of a system, in verified arithmetic."""
    if shift is None:
        return system
    identity = Enclosure.identity(len(system.transform))
    resolvent = solve(identity.scaled(shift) - system.A, identity)
    return system._replace(
        A=resolvent.scaled(2 * shift) - identity,
        C=(system.C @ resolvent).scaled(np.sqrt(2 * shift)),
    )


def controllability_input(
    discrete_equivalent: Triple[ArrayT], shift: float | ArrayT | None
) -> ArrayT:
    """Return the B with which the equivalent has the original's controllability Gramian."""
    A, B, _ = discrete_equivalent
    return B if shift is None else (A @ B + B) / (2 * shift) ** 0.5


def gain_scale(shift: Shift | None) -> Shift | float:
    """Return the original's steady-state gain over that of its discrete equivalent."""
    return 1.0 if shift is None else (2 / shift) ** 0.5


def response_factor(points: ArrayT, shift: float | AnyArray | None) -> ArrayT:
    """Return the original's response over that of its equivalent, at each point of the circle."""
    xp = namespace(points)
    return xp.ones_like(points) if shift is None else (points + 1) / as_complex(xp.sqrt(2 * shift))


def response(
    discrete_equivalent: Triple[ArrayT], D: ArrayT, shift: float | AnyArray | None, angles: ArrayT
) -> ArrayT:
    """Return the original's response, at the frequencies that these angles stand for."""
    points = on_circle(angles)
    factors = response_factor(points, shift)[:, None, None]
    return factors * response_at(discrete_equivalent, points) + as_complex(D)[None]


def over_frequency(rule: Rule, shift: float | AnyArray | None) -> Rule:
    """Turn a rule for the mean over the circle into one for ∫ dω / 2π."""
    if shift is None:
        return rule
    xp = namespace(*rule)
    squares = xp.where(rule.weights > 0, 2 * xp.cos(rule.angles / 2) ** 2, 1)
    return Rule(rule.angles, rule.weights * shift / squares)


def as_function_of_z(
    discrete_equivalent: Triple[ArrayT], D: ArrayT, shift: float | None
) -> tuple[Triple[ArrayT], ArrayT]:
    """Return the discrete system that has the original's own response at the mapped points."""
    if shift is None:
        return discrete_equivalent, D
    A, B, C = discrete_equivalent
    root = (2 * shift) ** 0.5
    return Triple(A, B, (C @ A + C) / root), D + C @ B / root
