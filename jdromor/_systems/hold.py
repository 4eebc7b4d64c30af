"""Zero-order hold."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from jdromor._errors import InputError
from jdromor._linalg.arrays import AnyArray, loop_while, namespace

_MAX_BALANCING_SWEEPS = 200


def hold(A: AnyArray, B: AnyArray, period: float) -> tuple[AnyArray, AnyArray]:
    """The discrete A and B. Both are scaled first, since needless squarings of A cost digits."""
    xp, n = namespace(A, B), A.shape[-1]
    frozen = (lambda array: array) if xp is np else jax.lax.stop_gradient
    columns = _balancing(frozen(A) * period)
    rows = columns.swapaxes(-1, -2)
    A, B = A * columns / rows, B / rows
    gain = xp.abs(frozen(B)).max(axis=-2, keepdims=True)
    gain = xp.where(gain > 0, gain * period, 1)
    top = xp.concatenate([A, B / gain], axis=-1) * period
    generator = xp.concatenate([top, xp.zeros((*A.shape[:-2], B.shape[-1], top.shape[-1]))], -2)
    if xp is jnp:
        held = jax.scipy.linalg.expm(generator, max_squarings=40)
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            held = scipy.linalg.expm(generator)
        if not np.isfinite(held).all():
            raise InputError(
                f"holding for dt={period:g} overflows, because the system is unstable. "
                "Use a shorter period, or stabilise the system."
            )
    return held[..., :n, :n] * rows / columns, held[..., :n, n:] * rows * gain


def _balancing(A: AnyArray) -> AnyArray:
    """A row of powers of two, one a state, that bring each row of A near its column in size.

    This is Osborne's iteration, with half steps on all states at once so that it can be traced.
    """
    xp, sizes = namespace(A), abs(A)

    def sweep(state: tuple) -> tuple:
        count, scale, _ = state
        scaled = sizes * scale[..., None, :] / scale[..., None]
        imbalance = (scaled.sum(axis=-1) + 1) / (scaled.sum(axis=-2) + 1)
        return count + 1, scale * imbalance**0.25, xp.any(abs(xp.log2(imbalance)) > 1)

    start = 0, xp.ones(A.shape[:-1], A.dtype), True
    scale = loop_while(xp, lambda s: s[2] & (s[0] < _MAX_BALANCING_SWEEPS), sweep, start)[1]
    return xp.ldexp(xp.ones_like(scale), xp.round(xp.log2(scale)).astype(np.int32))[..., None, :]
