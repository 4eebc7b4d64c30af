"""Checks that a matrix, or each of a stack, is a covariance."""

import math

import jax
import numpy as np

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._linalg.arrays import (
    EPSILON,
    AnyArray,
    HostArray,
    is_traced,
    known_value,
    symmetric_part,
)
from jdromor._threads import CORES, Workers

# How far an entry may be from its mirror, over the product of the two standard deviations.
_SKEW = 1e-8
_PIECE = 2**16  # entries that stay in the cache together
# Up to this size, eliminating along the whole stack beats a call of LAPACK for each matrix.
_TINY = 8


def covariance_array(name: str, value: object) -> AnyArray:
    """Check and return a symmetric positive semidefinite matrix, or a stack of them."""
    if (clean := _plainly_valid(value)) is not None:
        return clean
    array = _checks.real_array(name, value)
    if array.ndim == 0:
        array = array.reshape(1, 1)
    if array.ndim == 1 or array.shape[-1] != array.shape[-2] or array.shape[-1] == 0:
        raise InputError(
            f"{name} has shape {array.shape}; it must be a square matrix, (inputs, inputs). "
            "For independent inputs pass np.diag(variances)."
        )
    if (known := known_value(array)) is not None:
        lift = _check_covariance(name, known, _rounding_of(value))
        array = array if lift is None else array + lift.astype(array.dtype)
    return array / 2 + array.swapaxes(-1, -2) / 2


def _plainly_valid(value: object) -> HostArray | None:
    """Return a large stack's symmetric part quickly, or None if anything needs a closer look.

    Each piece is copied, compared with its transpose and factorised while it is in the cache.
    """
    if not isinstance(value, (np.ndarray, jax.Array)) or np.ma.isMA(value) or is_traced(value):
        return None
    shape, m = value.shape, value.shape[-1] if value.ndim else 0
    if value.dtype != np.float64 or len(shape) < 3 or shape[-2] != m or value.size < _PIECE:
        return None
    if isinstance(value, jax.Array) and value.committed:  # it must keep its device and sharding
        return None
    given = np.asarray(value).reshape(-1, m, m)
    clean, length = _aligned(given.shape), max(1, _PIECE // m**2)

    @np.errstate(all="ignore")
    def passes(starts: range) -> bool:
        return all(_copy_if_valid(given[i : i + length], clean[i : i + length]) for i in starts)

    starts = range(0, len(given), length)
    with Workers() as workers:
        if not all(workers.map(passes, (starts[i::CORES] for i in range(CORES)))):
            return None
    return clean.reshape(shape)


def _copy_if_valid(given: HostArray, clean: HostArray) -> bool:
    count, m, _ = given.shape
    flat, mirrored = given.reshape(count, -1), clean.reshape(count, -1)
    np.take(flat, np.arange(m * m).reshape(m, m).T.ravel(), axis=1, out=mirrored, mode="wrap")
    if not np.array_equal(flat, mirrored):
        skew, deviations = flat - mirrored, np.sqrt(flat[:, :: m + 1])
        scales = np.einsum("ki,kj->kij", _SKEW * deviations, deviations).reshape(count, -1)
        if not np.all(skew <= scales):
            return False
        mirrored += flat
        mirrored *= 0.5
    # A singular matrix passes once it is lifted by what rounding could have taken from it.
    return _are_definite(clean) or _are_definite(clean * (1 + m * EPSILON * np.eye(m)))


def _are_definite(stack: HostArray) -> bool:
    """Return whether every matrix is positive definite. A NaN or an infinity fails too."""
    if stack.shape[1] > _TINY:
        try:
            return bool(np.isfinite(np.linalg.cholesky(stack).diagonal(0, 1, 2).sum()))
        except np.linalg.LinAlgError:
            return False
    rest = np.ascontiguousarray(stack.transpose(1, 2, 0))
    while len(rest) and 0 < rest[0, 0].min() <= rest[0, 0].max() < np.inf:
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / rest[0, 0])
    return not len(rest)


def _aligned(shape: tuple[int, ...]) -> HostArray:
    """Return an empty array on a 64-byte boundary, which JAX can take over without a copy."""
    buffer = np.empty(math.prod(shape) + 8)
    return buffer[-buffer.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def _rounding_of(value: object) -> float:
    """Return the relative error that computing a matrix in its own precision can leave."""
    return 1e-5 if getattr(value, "dtype", None) == np.float32 else 1e-12


def _check_covariance(name: str, matrix: HostArray, rounding: float) -> HostArray | None:
    """Refuse what is no covariance. Return what to add if only rounding has made it indefinite."""
    allowance = rounding * np.abs(matrix).max(axis=(-1, -2), keepdims=True)
    # Judged entry by entry, so that inputs in small units are checked too.
    deviations = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    scales = deviations[..., None] * deviations[..., None, :]
    slack = max(100 * rounding, _SKEW) * scales + allowance / 10
    skew = np.abs(matrix - matrix.swapaxes(-1, -2)) > slack
    if skew.any():
        index = tuple(np.argwhere(skew)[0])
        mirror = (*index[:-2], index[-1], index[-2])
        raise InputError(
            f"{name} is not symmetric: {_checks.entry(name, index)} is {matrix[index]:.10g} but "
            f"{_checks.entry(name, mirror)} is {matrix[mirror]:.10g}. Correct it, or pass "
            "(Q + Q.T) / 2."
        )
    spectrum = np.linalg.eigvalsh(symmetric_part(matrix))
    smallest = spectrum[..., 0]
    negative = smallest < -allowance[..., 0, 0]
    if negative.any():
        index = tuple(np.argwhere(negative)[0])
        raise InputError(
            f"{_checks.entry(name, index)} is not positive semidefinite: it has the eigenvalue "
            f"{smallest[index]:.6g}. Correct it, or set its negative eigenvalues to zero."
        )
    noise = 2 * matrix.shape[-1] * EPSILON * spectrum[..., -1:]
    if not np.any(spectrum < -noise):
        return None
    values, vectors = np.linalg.eigh(symmetric_part(matrix))
    depths = np.where(values < -noise, noise - values, 0)
    return (vectors * depths[..., None, :]) @ vectors.swapaxes(-1, -2)
