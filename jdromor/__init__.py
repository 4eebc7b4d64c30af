"""Distributionally robust model order reduction in JAX.

Importing the package turns on JAX's 64-bit mode, unless `JAX_ENABLE_X64` is set.
"""

import importlib as _importlib
import typing as _typing

from jdromor import _precision

__version__ = "0.1.0"

# Names load on first use, so that the command line can answer without importing JAX.
_HOMES = {
    "InputError": "_errors",
    "Notice": "_errors",
    "Prepared": "_evaluation.prepared",
    "LMIResult": "_reduction.lmi",
    "Reduction": "_reduction.result",
    "StateSpace": "_systems.state_space",
    "WassersteinBall": "_ambiguity.ball",
    "WorstCase": "_evaluation.evaluators",
    "as_state_space": "_systems.foreign",
    "balanced_truncation": "_reduction.truncation",
    "certify": "_evaluation.certificate",
    "dromor": "_reduction.lmi",
    "error_matrix": "_evaluation.evaluators",
    "expected_error": "_evaluation.evaluators",
    "gelbrich_distance": "_ambiguity.gelbrich",
    "h2_norm": "_evaluation.norms",
    "hankel_singular_values": "_evaluation.norms",
    "load": "_io.load",
    "load_reduction": "_io.load",
    "load_samples": "_io.logs",
    "lower_bound": "_evaluation.lower_bound",
    "paper_example": "_paper",
    "prepare": "_evaluation.prepared",
    "reduce": "_reduction.reduce",
    "refine": "_reduction.refine",
    "save": "_io.save",
    "set_max_states": "_limits",
    "simulate": "_systems.simulation",
    "solve_discrete_lyapunov": "_evaluation.lyapunov",
    "sweep": "_reduction.sweep",
    "worst_case": "_evaluation.evaluators",
}
__all__ = sorted(_HOMES)

_precision.prefer_float64()

if _typing.TYPE_CHECKING:
    from jdromor import plots as plots
    from jdromor._ambiguity.ball import WassersteinBall as WassersteinBall
    from jdromor._ambiguity.gelbrich import gelbrich_distance as gelbrich_distance
    from jdromor._errors import InputError as InputError
    from jdromor._errors import Notice as Notice
    from jdromor._evaluation.certificate import certify as certify
    from jdromor._evaluation.evaluators import WorstCase as WorstCase
    from jdromor._evaluation.evaluators import error_matrix as error_matrix
    from jdromor._evaluation.evaluators import expected_error as expected_error
    from jdromor._evaluation.evaluators import worst_case as worst_case
    from jdromor._evaluation.lower_bound import lower_bound as lower_bound
    from jdromor._evaluation.lyapunov import solve_discrete_lyapunov as solve_discrete_lyapunov
    from jdromor._evaluation.norms import h2_norm as h2_norm
    from jdromor._evaluation.norms import hankel_singular_values as hankel_singular_values
    from jdromor._evaluation.prepared import Prepared as Prepared
    from jdromor._evaluation.prepared import prepare as prepare
    from jdromor._io.load import load as load
    from jdromor._io.load import load_reduction as load_reduction
    from jdromor._io.logs import load_samples as load_samples
    from jdromor._io.save import save as save
    from jdromor._limits import set_max_states as set_max_states
    from jdromor._paper import paper_example as paper_example
    from jdromor._reduction.lmi import LMIResult as LMIResult
    from jdromor._reduction.lmi import dromor as dromor
    from jdromor._reduction.reduce import reduce as reduce
    from jdromor._reduction.refine import refine as refine
    from jdromor._reduction.result import Reduction as Reduction
    from jdromor._reduction.sweep import sweep as sweep
    from jdromor._reduction.truncation import balanced_truncation as balanced_truncation
    from jdromor._systems.foreign import as_state_space as as_state_space
    from jdromor._systems.simulation import simulate as simulate
    from jdromor._systems.state_space import StateSpace as StateSpace
else:

    def __getattr__(name: str) -> _typing.Any:
        if name == "plots":
            value = _importlib.import_module("jdromor.plots")
        elif name in _HOMES:
            value = getattr(_importlib.import_module(f"jdromor.{_HOMES[name]}"), name)
        else:
            raise AttributeError(f"module 'jdromor' has no attribute {name!r}")
        _precision.restore_environment()
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "plots", "__version__"]
