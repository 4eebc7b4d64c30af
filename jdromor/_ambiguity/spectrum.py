"""The worst input that is white noise of covariance Q̄ plus any signal of mean square ρ².

With F the error's response and H = F*F at each node of a rule, every λ above the peak of H gives

    d(λ) = λρ² + ⟨tr Q̄H⟩ + ⟨tr Q̄H(λI − H)⁻¹H⟩ + ‖e‖² + gᵀ(λI − H₀)⁻¹g,    g = F₀ᵀe,

where e is the error that the input's mean causes, and node 0 is frequency 0. This is the scalar
equation of independent inputs, with a term for each eigenvalue at each node.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jdromor._ambiguity.secular import solve_secular
from jdromor._linalg import batched_linalg, implicit
from jdromor._linalg.arrays import AnyArray, as_complex, namespace, symmetric_part
from jdromor._linalg.circle import adjoint

# Up to this size, the changes of basis at all nodes are one product.
_KRONECKER_LIMIT = 4


class Gains(NamedTuple):
    """What all balls share: the error's response, and the eigenvalues and vectors of F*F."""

    response: Complex[AnyArray, "nodes outputs inputs"]
    weights: Float[AnyArray, " nodes"]
    values: Float[AnyArray, "nodes inputs"]
    vectors: Complex[AnyArray, "nodes inputs inputs"]

    def _outer(self) -> AnyArray:
        V, m = self.vectors, self.values.shape[1]
        return namespace(V).einsum("kia,kjb->ijkab", V, V.conj()).reshape(m * m, -1)

    def into_eigenbases(self, Q: AnyArray) -> AnyArray:
        """Return V*QV at each node, where V holds the eigenvectors there."""
        if len(Q) > _KRONECKER_LIMIT:
            return adjoint(self.vectors) @ as_complex(Q)[None] @ self.vectors
        outer = self._outer()
        parts = [as_complex(Q.ravel() @ part) for part in (outer.real, outer.imag)]
        return (parts[0] - 1j * parts[1]).reshape(self.vectors.shape)

    def summed(self, rotated: AnyArray) -> AnyArray:
        """Return the real part of the sum of VXV* over the nodes, for X = `rotated`."""
        m = self.values.shape[1]
        if m > _KRONECKER_LIMIT:
            return (self.vectors @ rotated @ adjoint(self.vectors)).real.sum(axis=0)
        outer, flat = self._outer(), rotated.ravel()
        return (outer.real @ flat.real - outer.imag @ flat.imag).reshape(m, m)


def gains_of(response: AnyArray, weights: AnyArray) -> Gains:
    xp = namespace(response)
    values, vectors = batched_linalg.eigh(adjoint(response) @ response)
    return Gains(response, weights, xp.maximum(values, 0), vectors)


class WorstInput(NamedTuple):
    """The input of a correlated ball that gives the largest error, and that error."""

    error: AnyArray
    nominal_error: AnyArray
    reciprocal: AnyArray  # 1 / λ; 0 at ρ = 0
    slope: AnyArray  # λρ, half of ∂error/∂ρ
    density: AnyArray  # the spectrum at each node, in its eigenbasis
    line: AnyArray  # (nodes, inputs): the power of a tone at the peak, if the noise cannot use it
    bias: AnyArray  # a constant signal, which adds to the error that the mean causes

    def power(self, gains: Gains) -> AnyArray:
        """Return what each node contributes to the covariance, in its eigenbasis."""
        lines = self.line[:, :, None] * np.eye(self.line.shape[1], dtype=self.line.dtype)[None]
        return as_complex(gains.weights)[:, None, None] * self.density + as_complex(lines)

    def covariance(self, gains: Gains) -> AnyArray:
        return symmetric_part(namespace(self.line).asarray(gains.summed(self.power(gains))))


def worst_input(gains: Gains, nominal: AnyArray, radius: AnyArray, offset: AnyArray) -> WorstInput:
    """Minimise d(λ) for Q̄ = `nominal`, ρ = `radius` and e = `offset`."""
    xp, real = namespace(*gains, nominal, radius), gains.values.dtype
    epsilon, tiny = float(np.finfo(real).eps), float(np.finfo(real).tiny)
    top = xp.maximum(gains.values.max(), tiny**0.5)
    shares, rotated = gains.values / top, gains.into_eigenbases(nominal)
    variances = xp.diagonal(rotated.real, axis1=1, axis2=2)
    # T would amplify a variance that is only rounding error.
    noise = len(nominal) * epsilon * (xp.abs(gains.vectors.mT) ** 2 @ xp.diagonal(nominal))
    masses = gains.weights[:, None] * xp.where(variances > noise, variances, 0)
    drive = as_complex(offset) @ gains.response[0] @ gains.vectors[0].conj() / as_complex(top)
    steady = xp.maximum(shares[0], epsilon)
    terms = xp.concatenate([steady, shares.ravel()])
    masses = xp.concatenate([(abs(drive) / steady) ** 2, masses.ravel()])

    rms_gain = xp.sqrt(xp.sum(masses * terms**2))
    active = (gains.values.max() > 0) & (radius > rms_gain * tiny**0.25)
    root = solve_secular(terms, xp.where(active, masses, 0), xp.where(active, radius, 1))
    multiplier = top * (1 + root.margin)
    slope = xp.where(active, multiplier * radius, top * rms_gain)
    stretch = xp.where(active, root.stretch, 0)
    bias = (gains.vectors[0] @ (drive * as_complex(stretch[: len(steady)] / steady))).real

    nominal_error = xp.sum(gains.weights[:, None] * variances * gains.values) + offset @ offset
    T = 1 + xp.where(variances > noise, stretch[len(steady) :].reshape(shares.shape), 0)
    at_peak = (xp.arange(shares.size) == xp.argmax(shares)).reshape(shares.shape)
    return WorstInput(
        error=nominal_error + slope * radius + top * xp.sum(masses * terms * stretch),
        nominal_error=nominal_error,
        reciprocal=xp.where(active, 1 / multiplier, 0),
        slope=slope,
        density=as_complex(T[:, :, None] * T[:, None]) * rotated,
        line=xp.where(at_peak & active, root.spare * radius * radius, 0),
        bias=bias,
    )


def dual_function(
    gains: Gains, worst: WorstInput, response: Array, nominal: Array, radius: Array, offset: Array
) -> tuple[Array, Array]:
    """Return d at its minimum, and the worst covariance, in forms that JAX can differentiate.

    d has two derivatives, and the covariance one. `gains` and `worst` are constants.
    """
    floor, top = float(np.finfo(nominal.dtype).eps) ** 0.375, gains.values.max()
    # Near the peak, λ keeps its distance from it. Elsewhere λρ is held, which also serves ρ = 0.
    near, pinned = worst.reciprocal * top > 0.5, worst.reciprocal * top > 1 - floor
    node = jnp.argmax(gains.values[:, -1])
    peak = _energy(response[node] @ gains.vectors[node, :, -1])
    multiplier = jnp.maximum(1 / jnp.where(near, worst.reciprocal, 1), top * (1 + floor))
    # A tone follows its peak from node to node, which shows from the second derivative on.
    multiplier += implicit.differentiable_once(peak - jax.lax.stop_gradient(peak), pinned)
    s = jnp.where(near, multiplier * radius, jnp.where(worst.slope > 0, worst.slope, 1))
    nu = jnp.where(near, 1 / multiplier, radius / s)

    H = adjoint(response) @ response
    pencil = jnp.eye(len(nominal), dtype=H.dtype)[None] - as_complex(nu) * H
    inverse, g = batched_linalg.inverse(pencil), offset @ response[0].real
    X, h = inverse @ H, inverse[0].real @ g

    def mean(matrices: Array) -> Array:
        return jnp.einsum("k,kij,ij->", gains.weights, matrices.real, nominal)

    value = mean(H) + offset @ offset + nu * (mean(H @ X) + g @ h)
    value += jnp.where(worst.slope > 0, s * radius, 0)
    # One Newton step in 1/λ changes neither the value nor its slope, but gives the curvature.
    excess = mean(X @ X) + h @ h - s * s
    curvature = jax.lax.stop_gradient(s * s + nu * (mean(X @ X @ X) + h @ X[0].real @ h))
    value -= jnp.where(pinned | (worst.slope == 0), 0, nu * excess * (excess / (4 * curvature)))
    newton = jnp.where(worst.slope == 0, 0, -nu * excess / (2 * curvature))
    T = inverse + as_complex(newton - jax.lax.stop_gradient(newton)) * (inverse @ X)
    covariance = jnp.tensordot(gains.weights, (T @ as_complex(nominal) @ adjoint(T)).real, 1)
    return value, implicit.undefined_where(pinned, covariance)  # a tone can jump between peaks


def _energy(vector: Array) -> Array:
    return jnp.sum(vector.real**2 + vector.imag**2)
