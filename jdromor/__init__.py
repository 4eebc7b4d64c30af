"""Distributionally robust model order reduction in JAX.

Importing the package turns on JAX's 64-bit mode, unless `JAX_ENABLE_X64` is set.
"""

import lazy_loader as _lazy_loader

from jdromor import _precision

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each loads on first use, so that the command line
# can answer without importing JAX.
__getattr__, _, _names = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "plots"]

_precision.prefer_float64()


def __dir__() -> list[str]:
    return [*_names, "__version__"]
