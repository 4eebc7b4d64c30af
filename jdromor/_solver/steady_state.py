"""What is asked of a model at frequency 0: to settle, and perhaps to have the system's gain."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor._linalg import doubling, implicit
from jdromor._linalg.arrays import AnyArray, ArrayT, namespace
from jdromor._linalg.normal_form import Triple

MAX_SQUARINGS = 52
# As strong as a mean of 100 standard deviations, this keeps steps along the constraint.
_CONSTRAINT_STIFFNESS = 1e4


class SteadyState(NamedTuple):
    """The demands on a model at frequency 0.

    Attributes:
        gain: The system's steady-state gain less its D, if the model must have it.
        free: 1 for each input whose column of D̂ may differ from the system's.
        squarings: The model should have mostly settled after 2 to this power steps. None if
            nothing rewards a slow pole.
    """

    gain: AnyArray | None
    free: AnyArray
    squarings: AnyArray | None

    def enforced(self, model: Triple, direct: Array, scale: AnyArray) -> tuple[Triple, Array]:
        """Return the nearest model with scale × Ĉ(I − Â)⁻¹B̂ + direct = gain."""
        if self.gain is None:
            return model, direct
        A, B, C = model
        settled = scale * jnp.linalg.inv(jnp.eye(len(A)) - A)
        direct = direct + self.free[None] * (self.gain - direct - C @ settled @ B)
        # The side with more freedom goes first. The other finishes, if the order is too low.
        for by_inputs in (True, False) if len(C) <= B.shape[1] else (False, True):
            miss = self.gain - direct - C @ settled @ B
            if by_inputs:
                B = B + jnp.linalg.pinv(C @ settled, rtol=1e-11) @ miss
            else:
                C = C + miss @ jnp.linalg.pinv(settled @ B, rtol=1e-11)
        return Triple(A, B, C), direct

    def observability_gramian(self, A: Array, C: Array) -> Array:
        """Only the change of Ĉ in `enforced` takes a pair out of normal form."""
        return jnp.eye(len(A)) if self.gain is None else doubling.lyapunov(A.T, C.T @ C)

    def stiffness(self, variances: ArrayT) -> ArrayT:
        """Return an input power at frequency 0 that tells the preconditioner of the constraint."""
        strength = 0.0 if self.gain is None else _CONSTRAINT_STIFFNESS
        return namespace(variances).diag(strength * (variances + 1e-8 * variances.max()))

    def penalty(self, A: Array) -> Array:
        if self.squarings is None:
            return jnp.zeros(())

        def square(power: Array, wanted: Array) -> tuple[Array, None]:
            return jnp.where(wanted, power @ power, power), None

        power = jax.lax.scan(square, A, jnp.asarray(np.arange(MAX_SQUARINGS) < self.squarings))[0]
        lingering = jnp.trace(implicit.lyapunov(power, power @ power.T))
        return 10 * jnp.maximum(jnp.log((1 + lingering) / 1.5), 0) ** 2
