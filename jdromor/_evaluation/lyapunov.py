"""The public Lyapunov solver."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._evaluation.full_order import condition, ill_conditioned
from jdromor._linalg import doubling, implicit
from jdromor._linalg.arrays import HostArray, is_traced, known_value, to_device
from jdromor._linalg.conditioning import growth_limit
from jdromor._linalg.enclosure import Enclosure, VerificationError
from jdromor._linalg.normal_form import Triple
from jdromor._systems.stability import poles_of, require_stable
from jdromor._types import Numbers


def solve_discrete_lyapunov(A: Numbers, Q: Numbers) -> Float[Array, "n n"]:
    """Solve A X Aᵀ − X + Q = 0, as SciPy does, but under every JAX transformation.

    The method is Smith's doubling (1968). Each derivative is one more equation of the same kind.

    Args:
        A: A real square matrix, with its eigenvalues inside the unit circle. An unstable one is
            refused where its values are known, and gives NaN under `jit`.
        Q: A real matrix of the same shape.

    Returns:
        X = Σ Aᵏ Q (Aᵀ)ᵏ, summed over k ≥ 0.
    """
    A, Q = _checks.real_array("A", A), _checks.real_array("Q", Q)
    if A.ndim == Q.ndim == 0:
        A, Q = A.reshape(1, 1), Q.reshape(1, 1)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or Q.shape != A.shape:
        raise InputError(
            f"A has shape {A.shape} and Q {Q.shape}; they must be square matrices of one size."
        )
    X, behaviour = _solve(*jax.lax.stop_gradient((A, Q)))
    known_A, known_Q = known_value(A), known_value(Q)
    if is_traced(X) or known_A is None or known_Q is None:
        if known_A is not None:
            require_stable("A", poles_of(known_A, continuous=False))
        X = jnp.where(behaviour.stable, X, jnp.nan)
    elif not behaviour.stable or float(behaviour.peak) > 10 * growth_limit(len(A)):
        X = _solve_in_better_coordinates(known_A, known_Q)
    return implicit.with_derivatives_of(implicit.lyapunov, X, A, Q) if is_traced((A, Q)) else X


_solve = jax.jit(doubling.lyapunov_with_decay)


def _solve_in_better_coordinates(A: HostArray, Q: HostArray) -> Array:
    require_stable("A", poles_of(A, continuous=False))
    try:
        better = condition(Triple(A, np.eye(len(A)), np.eye(len(A))), None).system
    except VerificationError as error:
        raise ill_conditioned(error) from error
    inner = doubling.lyapunov(better.A.high, (better.B @ Enclosure.exact(Q) @ better.B.T).high)
    return to_device(better.C.high @ inner @ better.C.high.T)
