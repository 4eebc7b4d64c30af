"""The scalar equation behind max tr(MQ) over a Gelbrich ball, in the eigenbasis of M.

With eigenvalues μ (largest 1), nominal masses q and λ = 1 + t, the multiplier solves
Σ qᵢ (μᵢ / (λ − μᵢ))² = ρ². The first axis is the eigenvalue; any others are batch axes.
"""

from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float

from jdromor._linalg.arrays import ArrayT, loop_while, namespace

_MAX_NEWTON_STEPS = 80


class Root(NamedTuple, Generic[ArrayT]):
    """The solution of the scalar equation. T = λ(λI − M)⁻¹ maps the nominal noise to the worst."""

    margin: ArrayT  # t, by which λ exceeds the largest eigenvalue; it is 0 in the hard case
    stretch: ArrayT  # μᵢ / (λ − μᵢ), the eigenvalues of T − I; 0 where λ = μᵢ
    spare: ArrayT  # the share of ρ² that the nominal covariance cannot absorb


def _total(terms: ArrayT) -> ArrayT:
    # A short explicit sum fuses with its neighbours and vectorises along the batch.
    return sum(terms[1:], terms[0]) if len(terms) <= 8 else terms.sum(axis=0)


def solve_secular(
    eigenvalues: Float[ArrayT, "m *#batch"], masses: Float[ArrayT, "m *#batch"], radius: ArrayT
) -> Root[ArrayT]:
    """Solve the scalar equation for a positive radius, by Newton's method on 1/√(the sum).

    That function is concave and increasing in t, so from a start on the left of the root the
    iterates rise to it and never overshoot.
    """
    xp = namespace(eigenvalues, masses, radius)
    epsilon = float(np.finfo(masses.dtype).eps)
    # Scaling can leave the largest eigenvalue, or a repeat of it, a rounding error below 1.
    gaps = xp.where(1 - eigenvalues > 4 * epsilon, 1 - eigenvalues, 0)
    amplitudes = xp.sqrt(masses) * eigenvalues / radius

    def reciprocals(margin: ArrayT) -> ArrayT:
        distance = gaps + margin
        return 1 / xp.where(distance > 0, distance, xp.inf)

    def step(state: tuple) -> tuple:
        count, margin, _ = state
        inverse = reciprocals(margin)
        shares = (amplitudes * inverse) ** 2
        used, slope = _total(shares), _total(shares * inverse)
        advance = used * (xp.sqrt(used) - 1) / xp.where(slope > 0, slope, 1)
        # Convergence is quadratic, so the step that starts from √ε finishes the job.
        unfinished = xp.any(used - 1 > 0.01 * epsilon**0.5)
        return count + 1, margin + xp.maximum(advance, 0), unfinished

    start = xp.maximum((amplitudes - gaps).max(axis=0), 0)
    _, margin, _ = loop_while(
        xp, lambda state: state[2] & (state[0] < _MAX_NEWTON_STEPS), step, (0, start, True)
    )
    inverse = reciprocals(margin)
    spare = xp.where(margin > 0, 0, xp.maximum(1 - _total((amplitudes * inverse) ** 2), 0))
    return Root(margin, eigenvalues * inverse, spare)


class Excess(NamedTuple, Generic[ArrayT]):
    """What the radius adds to the nominal problem, with matrices in the eigenbasis of M.

    The nominal part stays in the given basis, where inputs in very different units keep their
    digits.
    """

    value: ArrayT  # beyond tr(MQ̄)
    covariance: ArrayT  # Q* − Q̄
    reciprocal: ArrayT  # 1 / λ; 0 at ρ = 0
    sensitivity: ArrayT  # eigenvalues of ∂value/∂Q̄ − M = λ(T − I) − M
    slope: ArrayT  # λρ, half of ∂value/∂ρ
    hard: ArrayT


def maximise_diagonal(
    eigenvalues: Float[ArrayT, "m *#batch"],
    nominal: Float[ArrayT, "m m *#batch"],
    masses: Float[ArrayT, "m *#batch"],
    noise: Float[ArrayT, "m *#batch"],
    radius: ArrayT,
) -> Excess[ArrayT]:
    """Maximise tr(diag(eigenvalues) Q), eigenvalues ascending, around `nominal` of shape (m, m, …).

    `masses` is its diagonal, which is all that the value needs, and is cheaper to find alone.
    T amplifies rounding error in `nominal`. So a mass below `noise` counts as none, and the others
    are raised by enough to keep Q* positive semidefinite.
    """
    xp = namespace(eigenvalues, nominal, radius)
    m = len(eigenvalues)
    eigenvalues = xp.maximum(eigenvalues, 0)
    top = eigenvalues[-1]
    shares = eigenvalues / xp.where(top > 0, top, 1)
    identity = np.eye(m, dtype=nominal.dtype).reshape((m, m) + (1,) * (nominal.ndim - 2))
    present = masses > noise
    nominal = xp.where(identity > 0, masses + 2 * noise, nominal)  # T must meet its own masses
    masses = xp.where(present, masses + 2 * noise, 0)

    rms_gain = xp.sqrt(_total(masses * shares**2))
    # A radius too small to change any digit would make λ overflow.
    active = (top > 0) & (radius > rms_gain * float(np.finfo(nominal.dtype).tiny) ** 0.25)
    root = solve_secular(shares, masses * active, xp.where(active, radius, 1))
    stretch, spare = root.stretch * active, root.spare * active
    multiplier = xp.where(active, top * (1 + root.margin), 1)
    at_the_pole = active & (root.margin == 0) & (stretch == 0)
    sensitivity = eigenvalues * xp.where(at_the_pole, -1, stretch)
    slope = xp.where(active, multiplier * radius, top * rms_gain)

    stretch = stretch * present
    growth = stretch[:, None] + stretch[None] + stretch[:, None] * stretch[None]
    corner = identity[-1][:, None] * identity[-1][None]
    return Excess(
        value=slope * radius + _total(masses * sensitivity),
        covariance=growth * nominal + corner * (spare * radius * radius),
        reciprocal=active / multiplier,
        sensitivity=sensitivity,
        slope=slope,
        hard=spare > 0,
    )


def rounding_noise(
    vectors: Float[ArrayT, "m m"], nominal: Float[ArrayT, "*batch m m"]
) -> Float[ArrayT, "*batch m"]:
    """Return how much of each entry of diag(UᵀQ̄U) can be rounding error, for U = `vectors`."""
    xp = namespace(vectors, nominal)
    variances = xp.abs(xp.diagonal(nominal, axis1=-2, axis2=-1))
    return len(vectors) * np.finfo(nominal.dtype).eps * (variances @ vectors**2)
