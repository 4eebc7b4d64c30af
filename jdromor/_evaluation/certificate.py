"""Proven upper bounds, recomputed from a model's matrices in verified arithmetic.

Nothing here relies on the fast evaluator, or on any solver being accurate: approximate Gramians
are judged by their residuals. docs/method.md has the argument.
"""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np

from jdromor import _checks
from jdromor._ambiguity.ball import HostBall, WassersteinBall, host_balls, require_ball
from jdromor._ambiguity.secular import maximise_on_host
from jdromor._evaluation.analysis import Analysis, condition, ill_conditioned, known_matrices
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.prepared import analyse, require_concrete, system_of
from jdromor._linalg import doubling
from jdromor._linalg.arrays import EPSILON, HostArray, symmetric_part
from jdromor._linalg.conditioning import Realization
from jdromor._linalg.enclosure import ROUND_UP, Enclosure, VerificationError, is_settled, solve
from jdromor._systems import cayley
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace

# Not needed for the proof: it lets a recheck in plain float64 land below the bound too.
COURTESY_MARGIN = 1 + 1e-6
_MAX_REFINEMENTS = 12
# Makes a thread wait for the proof that another has begun, instead of repeating it.
_PROVING = threading.Lock()


def certify(system: Any, model: Any, ball: WassersteinBall) -> Any:
    """A proven upper bound on the model's worst case, for a model from anywhere.

    Stability is proved and rounding is allowed for; the bound is infinite if the model is unstable
    or cannot be proved stable. Returns a float, or an array over the broadcast batch axes.
    """
    analysis = analyse(system, "certify")
    model = matching_model(system_of(system), model)
    require_ball(ball, model.n_inputs)
    require_concrete((model, ball), "certify")
    batch = _checks.batch_shape(model=model.batch_shape, ball=ball.batch_shape)
    models = [model[index] if index else model for index in np.ndindex(model.batch_shape)]
    errors, balls = [prove_error(analysis, one) for one in models], host_balls(ball)
    pairs = _checks.pairings(model.batch_shape, ball.batch_shape)
    bounds = np.reshape([errors[i].bound(balls[j]) for i, j in pairs], batch)
    return bounds if batch else float(bounds)


class _ProvenStable:
    """A realisation with a proof of stability and its observability Gramian."""

    def __init__(self, system: Realization) -> None:
        self.A, self.B, self.C = system.A, system.B, system.C
        self.powers = doubling.powers_of(self.A.high)
        self.leverage = self._prove_stability()
        self.energy, self.residual = self.cross_energy(self)

    def _prove_stability(self) -> HostArray:
        """Find H ≻ 0 with H − AᵀHA ⪰ I/2. Returns d with Σ (AᵏB)ᵀ(AᵏB) ⪯ diag(d)."""
        n, m = self.B.high.shape
        H = symmetric_part(self._solve_roughly(self, np.eye(n)))
        exact = Enclosure.exact(H)
        if not (self._is_clearly_lyapunov(H) or self._defect(exact) <= 0.5):
            raise VerificationError("no Lyapunov function could be verified")
        try:  # Cholesky's backward error is below the shift, so success proves H ≻ 0.
            np.linalg.cholesky(H - (n + 2) * EPSILON * np.trace(H) * np.eye(n))
        except np.linalg.LinAlgError:
            raise VerificationError("no positive Lyapunov function could be verified") from None
        return 2 * m * np.diag((self.B.T @ exact @ self.B).magnitude())

    def _is_clearly_lyapunov(self, H: HostArray) -> bool:
        """Whether plain float64, with its worst-case rounding, already shows the defect small."""
        A, n = self.A.high, len(H)
        size, doubt = self.A.norm(), np.linalg.norm(self.A.radius)
        rounding = ((2 * n + 8) * EPSILON * (size**2 + 1) + 2 * size * doubt) * np.linalg.norm(H)
        return bool(np.linalg.norm(H - A.T @ H @ A - np.eye(n)) + rounding <= 0.25)

    def _defect(self, H: Enclosure) -> float:
        return (H - self.A.T @ H @ self.A - Enclosure.identity(len(H.high))).norm()

    def _solve_roughly(self, other: _ProvenStable, Q: HostArray) -> HostArray:
        """X = AᵀX A_other + Q."""
        X = Q
        for i in range(min(self.powers.used, other.powers.used)):
            X = X + self.powers.matrices[i].T @ (X @ other.powers.matrices[i])
        return X

    def cross_energy(self, other: _ProvenStable) -> tuple[Enclosure, float]:
        """BᵀX B_other for an approximate cross Gramian X, and a bound on X's residual."""
        source = self.C.T @ other.C
        X = Enclosure.exact(self._solve_roughly(other, source.high))
        residual = self.A.T @ (X @ other.A) + source - X
        for _ in range(_MAX_REFINEMENTS):
            if is_settled(residual):
                break
            X = (X + Enclosure.exact(self._solve_roughly(other, residual.high))).centre()
            residual = self.A.T @ (X @ other.A) + source - X
        return self.B.T @ (X @ other.B), residual.norm()

    @cached_property
    def gain(self) -> Enclosure:
        return self.C @ solve(Enclosure.identity(len(self.A.high)) - self.A, self.B)


# Overflow leaves NaN or infinity in an enclosure, and so ends as an infinite bound.
@np.errstate(over="ignore", invalid="ignore")
def prove_system(analysis: Analysis) -> _ProvenStable:
    """The part of every certificate that depends on the system alone."""
    try:
        with _PROVING:
            return analysis.remember("proof", lambda: _ProvenStable(analysis.realization))
    except VerificationError as error:
        raise ill_conditioned(error) from error


@dataclass
class InfiniteError:
    """A model for which no finite bound can be proved."""

    obstacle: str

    def bound(self, ball: HostBall) -> float:
        return math.inf

    nominal = offset = bound

    def worst_covariance(self, ball: HostBall) -> HostArray:
        return ball.covariance


@dataclass
class FiniteError:
    obstacle: ClassVar[str] = "it overflows float64"

    estimate: HostArray  # M, to working precision
    ceiling: Enclosure  # exact, symmetric, and above M in the Loewner order
    system: _ProvenStable
    model: _ProvenStable
    direct: Enclosure  # D − D̂
    gain_scale: float

    def bound(self, ball: HostBall) -> float:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                total = _bound_trace(self.ceiling, ball) + self.offset(ball)
        except VerificationError:
            return math.inf
        return math.inf if math.isnan(total) else total * COURTESY_MARGIN

    def nominal(self, ball: HostBall) -> float:
        return max(float(np.sum(self.estimate * ball.covariance)), 0.0) + self.offset(ball)

    def worst_covariance(self, ball: HostBall) -> HostArray:
        return maximise_on_host(self.estimate, ball.covariance, ball.radius).covariance

    def offset(self, ball: HostBall) -> float:
        """A bound on the squared error that the input's mean causes."""
        if ball.mean is None:
            return 0.0
        gain = (self.system.gain - self.model.gain).scaled(self.gain_scale) + self.direct
        size = (gain @ Enclosure.exact(ball.mean[:, None])).norm()
        return size * size


ProvenError: TypeAlias = FiniteError | InfiniteError


@np.errstate(over="ignore", invalid="ignore")
def prove_error(analysis: Analysis, model: StateSpace) -> ProvenError:
    known = known_matrices(model)
    assert known is not None
    given, D = known
    system, continuous = prove_system(analysis), analysis.dt == 0
    if not (poles := poles_of(given.A, continuous)).stable:
        return InfiniteError(f"the model is not stable ({poles.describe()})")
    if continuous and np.any(analysis.D != D):
        return InfiniteError("the model's D differs from the system's, so white noise gets through")
    try:
        reduced = _ProvenStable(condition(given, analysis.shift))
    except VerificationError as error:
        return InfiniteError(f"the model cannot be proved stable in float64 ({error})")
    cross, cross_residual = system.cross_energy(reduced)
    direct = Enclosure.exact(analysis.D) - Enclosure.exact(D)
    M = system.energy + reduced.energy - cross - cross.T + direct.T @ direct
    M = (M + M.T).scaled(0.5)

    # The cross residual is shared between the two sides by 2ab ≤ ta² + b²/t, for the best t.
    totals = system.leverage.sum(), reduced.leverage.sum()
    share = math.sqrt(totals[1] / totals[0]) if min(totals) > 0 else 1.0
    slack = (system.residual + cross_residual * share) * system.leverage
    slack += (reduced.residual + cross_residual / share) * reduced.leverage
    ceiling = _dominating(M + Enclosure.exact(np.diag(slack * ROUND_UP)))
    if not np.isfinite(ceiling.magnitude()).all():
        return InfiniteError(FiniteError.obstacle)
    return FiniteError(M.high, ceiling, system, reduced, direct, cayley.gain_scale(analysis.shift))


def _dominating(matrix: Enclosure) -> Enclosure:
    """Move a symmetric matrix's uncertainty onto its diagonal, by Gershgorin's theorem."""
    scale = np.sqrt(np.diag(matrix.magnitude())) + np.finfo(float).tiny ** 0.25
    # The second term covers the rounding of the addition below.
    lift = (matrix.radius / scale).sum(axis=1) * scale + 8 * EPSILON**2 * np.diag(
        matrix.magnitude()
    )
    return (matrix + Enclosure.exact(np.diag(2 * lift))).centre()


def _bound_trace(M: Enclosure, ball: HostBall) -> float:
    """The dual function λρ² + λ tr(Q̄ M (λI − M)⁻¹), which is a bound at every λ above M."""
    m = len(M.high)
    # A covariance that rounding left slightly indefinite is replaced by one that dominates it.
    deficit = max(0.0, -np.linalg.eigvalsh(ball.covariance)[0])
    deficit *= not _is_definite(ball.covariance)
    nominal = ball.covariance + np.diag(2 * deficit + 4 * m * EPSILON * np.diag(ball.covariance))
    weight, budget = M, 0.0
    if ball.radius > 0 and M.magnitude().any():
        top = np.linalg.eigvalsh(M.high)[-1]
        share = maximise_on_host(M.high, nominal, ball.radius).reciprocal * top
        multiplier = float(top / np.clip(share, 1e-40, 1 - 1e-9))
        scale = Enclosure.identity(m, multiplier)
        weight, budget = scale @ solve(scale - M, M), multiplier * ball.radius * ball.radius
    return (budget + (Enclosure.exact(nominal) @ weight).trace()) * ROUND_UP


def _is_definite(matrix: HostArray) -> bool:
    """Unlike an eigenvalue, this test is not upset by inputs in very different units."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
