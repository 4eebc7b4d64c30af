"""What is asked of a model at frequency 0: to settle, and perhaps to have the system's gain."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor._linalg import doubling, implicit
from jdromor._linalg.arrays import AnyArray, ArrayT, namespace
from jdromor._linalg.normal_form import Triple

_MAX_SQUARINGS = 52
# As strong as a mean of 100 standard deviations, this keeps steps along the constraint.
_PULL = 1e4


def with_gain(
    model: Triple[ArrayT], direct: ArrayT, gain: AnyArray, scale: AnyArray, free: AnyArray
) -> tuple[Triple[ArrayT], ArrayT]:
    """The nearest model with scale × Ĉ(I − Â)⁻¹B̂ + direct = gain. `free` columns of D̂ go first."""
    xp, (A, B, C) = namespace(*model), model
    settled = scale * xp.linalg.inv(xp.eye(len(A)) - A)
    direct = direct + free[None] * (gain - direct - C @ settled @ B)
    # The side with more room goes first. The other finishes, if the order is too low for that.
    for by_inputs in (True, False) if len(C) <= B.shape[1] else (False, True):
        miss = gain - direct - C @ settled @ B
        if by_inputs:
            B = B + xp.linalg.pinv(C @ settled, rtol=1e-11) @ miss
        else:
            C = C + miss @ xp.linalg.pinv(settled @ B, rtol=1e-11)
    return Triple(A, B, C), direct


class SteadyState(eqx.Module):
    gain: AnyArray | None  # the system's, less its D, if the model must have it
    scale: AnyArray  # from the gain of an image to that of its original
    free: AnyArray  # 1 for each input whose column of D̂ may change
    squarings: AnyArray | None  # the model should have mostly settled after 2 to this power steps

    def enforced(self, model: Triple[Array], direct: Array) -> tuple[Triple[Array], Array]:
        if self.gain is None:
            return model, direct
        return with_gain(model, direct, self.gain, self.scale, self.free)

    def gramian(self, A: Array, C: Array) -> Array:
        """Of observability. Only a change of Ĉ takes a pair out of normal form."""
        return jnp.eye(len(A)) if self.gain is None else doubling.lyapunov(A.T, C.T @ C)

    def pull(self, variances: ArrayT) -> ArrayT:
        """A power at frequency 0, for the curvature alone."""
        strength = 0.0 if self.gain is None else _PULL
        return namespace(variances).diag(strength * (variances + 1e-8 * variances.max()))

    def slowness(self, A: Array) -> Array:
        """A pole near 1 could mend the steady state for free, at the price of never settling."""
        if self.squarings is None:
            return jnp.zeros(())

        def square(power: Array, wanted: Array) -> tuple[Array, None]:
            return jnp.where(wanted, power @ power, power), None

        power = jax.lax.scan(square, A, jnp.asarray(np.arange(_MAX_SQUARINGS) < self.squarings))[0]
        lingering = jnp.trace(implicit.lyapunov(power, power @ power.T))
        return 10 * jnp.maximum(jnp.log((1 + lingering) / 1.5), 0) ** 2
