"""Proofs of stability, and Gramians that are judged by their residuals."""

from __future__ import annotations

import threading
from functools import cached_property

import numpy as np

from jdromor._evaluation.full_order import FullOrderModel, condition, ill_conditioned
from jdromor._linalg import doubling
from jdromor._linalg.arrays import EPSILON, HostArray, symmetric_part
from jdromor._linalg.conditioning import ConditionedSystem, enclose_gain
from jdromor._linalg.enclosure import ROUND_UP, Enclosure, VerificationError, is_settled
from jdromor._systems.matrices import exact_form
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace

_MAX_REFINEMENTS = 12
_LYAPUNOV_DEFECT, _CORRECTION_DEFECT = 0.1, 1e-6
# Makes a thread wait for the proof that another has begun, instead of repeating it.
_PROVING = threading.Lock()


class UnboundedError(ArithmeticError):
    """No finite bound can be proved for a model. The message says why."""


class ProvenStable:
    """A discrete system with a proof of stability, and its observability Gramian.

    Attributes:
        state_energy: A vector d with Σ (AᵏB)ᵀ(AᵏB) ⪯ diag(d).
        pole_sum: An upper bound on Σ (1 + |p|)/(1 − |p|), over the poles p.
    """

    def __init__(self, conditioned: ConditionedSystem) -> None:
        self.conditioned, (self.system, self.powers) = conditioned, conditioned
        self.A, self.B, self.C, _ = self.system
        # Both sums are below twice this H, by its inequality and by Schur's for the poles.
        H = self._lyapunov_function()
        self.state_energy = 2 * self.B.high.shape[1] * np.diag((self.B.T @ H @ self.B).magnitude())
        self.pole_sum = 8 * H.trace()
        self._energies: dict[bool, tuple[Enclosure, float]] = {}
        self._working = threading.Lock()

    def energy(self, refined: bool) -> tuple[Enclosure, float]:
        """Return the `cross_energy` of the system with itself."""
        with self._working:
            if refined not in self._energies:
                self._energies[refined] = self.cross_energy(self, refined)
            return self._energies[refined]

    @cached_property
    def midpoint(self) -> ProvenStable:
        """The one system at the centre of the enclosures."""
        A, B, C = (matrix.centre() for matrix in (self.A, self.B, self.C))
        return ProvenStable(ConditionedSystem(self.system._replace(A=A, B=B, C=C), self.powers))

    @cached_property
    def radius_energy(self) -> HostArray:
        """A vector r with diag(r) above the error matrix of `midpoint`, for any enclosed system.

        The difference is δC x + C(z − A)⁻¹(δA x + δB u). With h ≥ ‖H‖, the resolvent has a peak
        gain of at most 4h, and turns an impulse of size 1 into an energy of at most 2h.
        """
        h, C = self.pole_sum / 8, self.C.norm()
        by_state = (_norm(self.C.radius) + 4 * h * C * _norm(self.A.radius)) ** 2
        by_input = np.array([C * _norm(column) for column in self.B.radius.T]) ** 2
        return 2 * (by_state * self.state_energy + 2 * h * len(by_input) * by_input) * ROUND_UP

    def _lyapunov_function(self) -> Enclosure:
        """Return H ≻ 0 with H − AᵀHA ⪰ I/2, which proves stability."""
        n = len(self.A.high)
        H = symmetric_part(self._solve_roughly(self, np.eye(n), _LYAPUNOV_DEFECT))
        exact = Enclosure.exact(H)
        if not (self._is_clearly_lyapunov(H) or self._defect(exact) <= 0.5):
            raise VerificationError("no Lyapunov function could be verified")
        try:  # Cholesky's backward error is below the shift, so success proves H ≻ 0.
            np.linalg.cholesky(H - (n + 2) * EPSILON * np.trace(H) * np.eye(n))
        except np.linalg.LinAlgError:
            raise VerificationError("no positive Lyapunov function could be verified") from None
        return exact

    def _is_clearly_lyapunov(self, H: HostArray) -> bool:
        """Whether plain float64, with its worst-case rounding, already shows the defect small."""
        change, rounding = self._plain_change(self, H)
        return bool(np.linalg.norm(change + np.eye(len(H))) + rounding <= 0.25)

    def _plain_change(self, other: ProvenStable, X: HostArray) -> tuple[HostArray, float]:
        """Return AᵀX A_other − X in float64, and a bound on the norm of its error."""
        left, right, states = self.A, other.A, sum(X.shape)
        spread = (states + 8) * EPSILON * (left.norm() * right.norm() + 1)
        spread += _norm(left.radius) * right.norm() + left.norm() * _norm(right.radius)
        underflow = states**2 * (1 + left.norm()) * float(np.finfo(float).tiny) * bool(X.any())
        return left.high.T @ (X @ right.high) - X, spread * _norm(X) + underflow

    def _defect(self, H: Enclosure) -> float:
        return (H - self.A.T @ H @ self.A - Enclosure.identity(len(H.high))).norm()

    def _solve_roughly(self, other: ProvenStable, Q: HostArray, defect: float = 0) -> HostArray:
        """Solve X = AᵀX A_other + Q, with a residual of up to `defect` times Q."""
        X, (left, left_sizes), (right, right_sizes) = Q, self.powers, other.powers
        for i in range(min(self.powers.used, other.powers.used)):
            if left_sizes[i] * right_sizes[i] <= defect:
                break
            X = X + left[i].T @ (X @ right[i])
        return X

    def cross_energy(self, other: ProvenStable, refined: bool) -> tuple[Enclosure, float]:
        """Return BᵀX B_other for an approximate cross Gramian X, and a bound on X's residual.

        X is accurate to 30 digits if it is `refined`, and otherwise to about 20.
        """
        source = self.C.T @ other.C
        if other is self:
            steps = np.ones(self.powers.used + 1).tolist()
            X = Enclosure.exact(doubling.weighted_gramian(self.powers, self.C.high, steps))
        else:
            X = Enclosure.exact(self._solve_roughly(other, source.high))
        residual = self.A.T @ (X @ other.A) + source - X
        if not refined:  # one correction, so small that float64 can judge what it leaves
            step = self._solve_roughly(other, residual.high, _CORRECTION_DEFECT)
            change, rounding = self._plain_change(other, step)
            left = ((residual + Enclosure.exact(change)).norm() + rounding) * ROUND_UP
            return self.B.T @ ((X + Enclosure.exact(step)) @ other.B), left
        for _ in range(_MAX_REFINEMENTS):
            if is_settled(residual):
                break
            X = (X + Enclosure.exact(self._solve_roughly(other, residual.high))).centre()
            residual = self.A.T @ (X @ other.A) + source - X
        return self.B.T @ (X @ other.B), residual.norm()

    @cached_property
    def gain(self) -> Enclosure:
        """The steady-state gain, C(I − A)⁻¹B."""
        return enclose_gain(self.A, self.B, self.C)


def _norm(matrix: HostArray) -> float:
    return Enclosure.exact(matrix).norm()


# Overflow leaves NaN or infinity in an enclosure, and so ends as an infinite bound.
@np.errstate(over="ignore", invalid="ignore")
def prove_system(full: FullOrderModel) -> ProvenStable:
    """Return the part of every certificate that depends on the system alone."""
    try:
        with _PROVING:
            return full.remember("proof", lambda: ProvenStable(full.conditioned))
    except VerificationError as error:
        raise ill_conditioned(error) from error


def prove_model(full: FullOrderModel, model: StateSpace, *, weighted: bool = True) -> ProvenStable:
    """Prove a model stable, or raise `UnboundedError`. A filter takes no output weights."""
    given = exact_form(model)
    if not (poles := poles_of(given.A.high, continuous=full.dt == 0)).stable:
        raise UnboundedError(f"the model is not stable ({poles.describe()})")
    try:
        return ProvenStable(
            full.condition_model(model) if weighted else condition(given, full.shift)
        )
    except VerificationError as error:
        raise UnboundedError(f"the model cannot be proved stable in float64 ({error})") from error
