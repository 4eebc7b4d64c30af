"""The dense state-space form of a second-order model, from known or from traced matrices."""

from __future__ import annotations

from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from jdromor import _checks
from jdromor._linalg import batched_linalg
from jdromor._linalg.arrays import EPSILON, HostArray, is_traced, known_value
from jdromor._linalg.enclosure import ROUND_UP, Enclosure, VerificationError, solve_scaled
from jdromor._systems.boundary import on_boundary
from jdromor._systems.descriptor import condition_number, divide_traced, without_descriptor
from jdromor._systems.origin import ExactSystem, Origin
from jdromor._systems.second_order import SecondOrder, second_order
from jdromor._systems.sparse_input import Sparse, penalised
from jdromor._types import Numbers

Matrix = TypeVar("Matrix", HostArray, Array, Enclosure)

# The scaled iteration for a square root needs 12 steps at a condition number of 1e32.
_ROOT_STEPS = 14
_MAX_CORRECTIONS = 30
# A port this many times stronger than the others acts through a penalty, or reads its reaction.
_STRONG_PORT = 1e3
_TAKEN_AS_RIGID = (
    "the penalty supports are too stiff for dense work, and were taken as rigid. For a proof, "
    "delete their rows and columns; or, with Rayleigh damping, use a SparseSystem (--sparse)"
)


def dense_form(model: SecondOrder, D: HostArray) -> Origin:
    """Return A, B, C and D. Penalties whose poles hide the slow ones become rigid supports."""
    held, ports = penalised(model.K), (model.B.T, model.Cp, model.Cv, model.Ca)
    strengths = [abs(one).max(axis=0).toarray().ravel() for one in ports]
    if not (held.any() and all(one.max() <= _STRONG_PORT * one[~held].max() for one in strengths)):
        return _first_order(model, D)
    rigid = _first_order(model.restricted(~held), D).matrices
    whole = _first_order(model._replace(Ca=Sparse(model.Ca.shape)), D)
    if _marginal_poles(whole.matrices[0]) > _marginal_poles(rigid[0]):
        return Origin.of(ExactSystem.of(*rigid)._replace(unproved=_TAKEN_AS_RIGID))
    return _first_order(model, D) if model.Ca.nnz else whole


def _marginal_poles(A: HostArray) -> int:
    poles = np.linalg.eigvals(A)
    return int(on_boundary(poles, poles, continuous=True).sum())


def _first_order(model: SecondOrder, D: HostArray) -> Origin:
    """The state is (q, q̇) if the mass matrix is invertible."""
    if model.Ca.nnz and condition_number(model.M.toarray()) < np.inf:
        Ca, rest = model.Ca.toarray(), _first_order(model._replace(Ca=Sparse(model.Ca.shape)), D)
        step = partial(_enclose_accelerations, Ca)
        # Verified at once, since a model takes over the float64 D, which should be the nearest.
        return Origin.of(rest.then(step, _accelerations(Ca, *rest.matrices)).exact)
    E, A, B, C = (matrix.toarray() for matrix in model.with_damping_matrix().descriptor())
    pencil = Origin((A, B, C, D))
    if model.damping_ratio is not None:
        pencil = pencil.then(partial(_enclose_damping, model), pencil.matrices)
    return without_descriptor(E, pencil)


def _accelerations(Ca: Matrix, A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> list[Matrix]:
    """Add Ca q̈ to the output. The lower half of Ax + Bu is q̈."""
    n = Ca.shape[1]
    return [A, B, C + Ca @ A[n:], D + Ca @ B[n:]]


def _enclose_accelerations(Ca: HostArray, system: ExactSystem) -> ExactSystem:
    _, _, C, D = _accelerations(Enclosure.exact(Ca), *system.matrices)
    return system._replace(C=C, D=D)


def _enclose_damping(model: SecondOrder, pencil: ExactSystem) -> ExactSystem:
    """Put 2ζM√(M⁻¹K) in the place of its float64 value, after condensing massless unknowns."""
    M, K, n = model.M.toarray(), Enclosure.exact(model.K.toarray()), model.M.shape[0]
    heavy, light = np.flatnonzero(M.any(axis=1)), np.flatnonzero(~M.any(axis=1))
    mass, stiffness = Enclosure.exact(M[np.ix_(heavy, heavy)]), K[np.ix_(heavy, heavy)]
    follow = solve_scaled(K[np.ix_(light, light)], K[np.ix_(light, heavy)])
    stiffness -= K[np.ix_(heavy, light)] @ follow
    damping = _modal_damping(mass, stiffness) * Enclosure.exact(np.array(model.damping_ratio))
    parts = [np.array(part) for part in (pencil.A.high, pencil.A.low, pencil.A.radius)]
    for part, block in zip(parts, (-damping.high, -damping.low, damping.radius), strict=True):
        part[np.ix_(n + heavy, n + heavy)] = 2 * block
    return pencil._replace(A=Enclosure(*parts))


def _modal_damping(M: Enclosure, K: Enclosure) -> Enclosure:
    """Enclose M√(M⁻¹K). Modes whose stiffness is zero to rounding are rigid, and are not damped.

    In the computed modes, W = M⁻¹K is nearly diagonal. So is its root X, which makes Newton's
    equation XΔ + ΔX = W − X² nearly a division. Brouwer's theorem then bounds the last Δ.
    """
    units = np.exp2(-np.round(np.log2(np.abs(np.diag(M.high))) / 2))[None]
    M, K = M.scaled(units * units.T), K.scaled(units * units.T)
    try:
        modes = scipy.linalg.eigh(K.high, M.high)[1]
    except (np.linalg.LinAlgError, ValueError):
        raise VerificationError("the mass matrix is singular, but not by rows of zeros") from None
    V = Enclosure.exact(modes)
    W = solve_scaled(M @ V, K @ V)
    noise = 8 * EPSILON * np.sum(np.abs(modes) * (K.magnitude() @ np.abs(modes)), axis=0)
    speeds = np.sqrt(np.abs(np.diag(W.high))) * (np.diag(W.high) > noise)
    sums, X = speeds[:, None] + speeds, Enclosure.exact(np.diag(speeds))
    inverse_sums = np.divide(1, sums, out=np.zeros_like(sums), where=sums > 0)
    for _ in range(_MAX_CORRECTIONS):
        residual = W - X @ X
        if np.all((np.abs(residual.high) - 4 * residual.radius) * inverse_sums <= 0):
            break
        X = (X + Enclosure.exact(residual.high * inverse_sums)).centre()
    rest, error = (X - Enclosure.exact(np.diag(speeds))).magnitude(), np.zeros_like(sums)
    for _ in range(_MAX_CORRECTIONS):
        needed = (residual.magnitude() + rest @ error + error @ (rest + error)) * inverse_sums
        if np.all(needed * ROUND_UP <= error):
            X += Enclosure.within(error)
            return solve_scaled(V.T, (M @ V @ X).T).T.scaled(1 / (units * units.T))
        error = 2 * needed
    raise VerificationError("the modes that the damping ratio needs could not be resolved")


def traced_matrices(*given: Numbers | None) -> list[Array]:
    """Return A, B, C and D under JAX's transformations, for the arguments of `second_order`."""

    def checked_in_place_of(name: str, value: Numbers | None) -> Numbers | None:
        if not is_traced(value):
            return value
        known = known_value(array := _checks.real_array(name, value))
        return np.full(array.shape, 0.5) if known is None else known

    names = "mass", "damping", "stiffness", "B", "Cp", "Cv", "Ca", "damping_ratio"
    model = second_order(*map(checked_in_place_of, names, given))  # type: ignore[arg-type]
    M, D, K, B, Cp, Cv, Ca = (
        jnp.asarray(value, float).reshape(checked.shape) if is_traced(value) else checked.toarray()
        for value, checked in zip(given[:7], model[:7], strict=True)
    )
    K, D, B = divide_traced(M, K, D, B)
    if given[-1] is not None:
        D = 2 * jnp.asarray(given[-1], float) * _square_root(K)
    A = jnp.block([[jnp.zeros_like(K), jnp.eye(len(K))], [-K, -D]])
    B, C = jnp.vstack([jnp.zeros_like(B), B]), jnp.hstack([Cp, Cv])
    return _accelerations(jnp.asarray(Ca), A, B, C, jnp.zeros((len(C), B.shape[1])))


def _square_root(W: Array) -> Array:
    """Run the scaled iteration of Denman and Beavers (1976), which is smooth at repeated modes."""

    def step(_: Array, pair: Array) -> Array:
        inverses = batched_linalg.inverse(pair)
        sizes = jnp.abs(jax.lax.stop_gradient(jnp.stack([inverses, pair]))).max(axis=(2, 3))
        scale = jnp.prod(sizes[0] / sizes[1]) ** 0.25
        return (scale * pair + inverses[::-1] / scale) / 2

    root, _ = jax.lax.fori_loop(0, _ROOT_STEPS, step, jnp.stack([W, jnp.eye(len(W))]))
    # A negative stiffness has no root, and the iteration then wanders.
    settled = jnp.abs(root @ root - W).max() < jnp.finfo(W.dtype).eps ** 0.25 * jnp.abs(W).max()
    return root * jnp.where(settled, 1, jnp.nan)
