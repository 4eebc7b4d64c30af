"""Makes the numerical kernels check, at every call, the shapes in their annotations."""

import functools
import importlib
import inspect
import typing

from jaxtyping import AbstractArray, jaxtyped

# In order of import, so that each module takes the checked functions of those before it.
KERNELS = (
    "_linalg.arrays",
    "_linalg.doubling",
    "_linalg.implicit",
    "_linalg.normal_form",
    "_ambiguity.secular",
    "_ambiguity.maximum",
)


def _checks(hint, path=()):
    """(path, array types) for each shaped array within a tuple or a record."""
    origin = typing.get_origin(hint) or hint
    options = typing.get_args(hint) if origin is typing.Union else (hint,)
    if all(isinstance(one, type) and issubclass(one, AbstractArray) for one in options):
        return [(path, options)]
    parts = typing.get_args(hint) if origin is tuple else ()
    if hasattr(origin, "_fields"):
        parts = origin.__annotations__.values()
    return [one for i, part in enumerate(parts) for one in _checks(part, (*path, i))]


def _checked(function):
    signature = inspect.signature(function)
    checks = {name: _checks(hint) for name, hint in function.__annotations__.items()}
    if hasattr(typing.get_origin(signature.return_annotation), "_fields"):
        checks["return"] = []  # a system that is returned may be of another order
    if not any(checks.values()):
        return function

    def check(name, value):
        for path, options in checks[name]:
            array = functools.reduce(lambda whole, i: whole[i], path, value)
            if not isinstance(array, options):
                raise TypeError(f"{function.__name__}: {name} has the wrong shape, {array.shape}")

    @functools.wraps(function)
    def checked(*arguments, **keywords):
        with jaxtyped("context"):
            for name, value in signature.bind(*arguments, **keywords).arguments.items():
                check(name, value)
            check("return", result := function(*arguments, **keywords))
        return result

    return checked


def check_kernels():
    for name in KERNELS:
        module = importlib.import_module(f"jdromor.{name}")
        for key, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                setattr(module, key, _checked(function))
