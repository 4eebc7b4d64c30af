"""Checks on arguments. Values are checked wherever they are known, shapes always."""

import math
import numbers

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from jdromor._errors import InputError
from jdromor._linalg.arrays import AnyArray, is_traced, known_value
from jdromor._types import Progress


def real_array(name: str, value: object) -> AnyArray:
    """Check and return a finite real array. It is NumPy's float64, unless it was JAX's already."""
    if is_traced(value) or (isinstance(value, jax.Array) and not value.is_fully_addressable):
        array = jnp.asarray(value)
        if jnp.iscomplexobj(array):
            raise InputError(f"{name} is complex; pass a real array.")
        if (known := known_value(array)) is not None:
            _check_finite(name, known)
        return array.astype(float)
    if isinstance(value, (scipy.sparse.sparray, scipy.sparse.spmatrix)):
        value = value.toarray()
    try:
        host = np.asarray(value)
        if host.dtype.kind == "O" and value is not None:
            host = host.astype(complex)
    except (ValueError, TypeError):
        raise InputError(
            f"{name} is not a rectangular array of numbers; give every row the same length."
        ) from None
    if host.dtype.kind not in "biufc" and not isinstance(value, jax.Array):
        raise InputError(f"{name} is {_brief(value)}; pass an array of real numbers.")
    if host.dtype.kind == "c":
        if np.any(host.imag != 0):
            raise InputError(
                f"{name} has complex entries, such as {host[host.imag != 0][0]}. Only real "
                "matrices are supported: convert to real coordinates first."
            )
        host = host.real
    _check_finite(name, host)
    if isinstance(value, jax.Array) and value.dtype == jax.dtypes.canonicalize_dtype(float):
        return value  # keeps its device and sharding
    return host.astype(np.float64)


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 40 else f"of type {type(value).__name__}"


def _check_finite(name: str, array: AnyArray) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(np.argwhere(~finite)[0])
        raise InputError(
            f"{entry(name, index)} is {array[index]}; every entry must be finite. Look for NaN "
            "or infinity where it was produced."
        )


def entry(name: str, index: tuple) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listing = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(
            f"the batch axes do not broadcast: {listing}. Make them equal, or insert axes of "
            "length 1 to get every combination."
        ) from None


def pairings(first: tuple[int, ...], second: tuple[int, ...]) -> list[tuple[int, int]]:
    """Return, for each place in the broadcast batch, its flat position in each of the two."""
    left, right = np.broadcast_arrays(
        *(np.arange(math.prod(shape)).reshape(shape) for shape in (first, second))
    )
    return list(zip(left.ravel().tolist(), right.ravel().tolist(), strict=True))


def whole_number(name: str, value: object, smallest: int) -> int:
    if is_traced(value):
        raise InputError(f"{name} is traced; give a plain number, or list it in static_argnums.")
    if isinstance(value, (np.ndarray, jax.Array)) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < smallest:
        raise InputError(f"{name} is {_brief(value)}; give a whole number of at least {smallest}.")
    return int(value)


def order_within(order: object, states: int) -> int:
    order = whole_number("order", order, 1)
    if order > states:
        raise InputError(
            f"order is {order}, but the system has only {states} states; choose an order from 1 "
            f"to {states}."
        )
    return order


def real_number(name: str, value: object, remedy: str) -> float:
    try:
        number = math.nan if isinstance(value, (str, bytes)) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} is {_brief(value)}; {remedy}.")
    return number


def fraction(name: str, value: object, example: str) -> float:
    remedy = f"give a number between 0 and 1, such as {example}"
    number = real_number(name, value, remedy)
    if not 0 < number < 1:
        raise InputError(f"{name} is {number:g}; {remedy}.")
    return number


def flag(name: str, value: object) -> bool:
    if not (isinstance(value, (int, np.bool_)) and value in (0, 1)):
        raise InputError(f"{name} is {_brief(value)}; give True or False.")
    return bool(value)


def reporter(progress: Progress | None) -> Progress:
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; pass a function of one string, like print.")
    return progress or (lambda _: None)
