"""The variables of a saved file. docs/files.md describes them; never change one's meaning."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._ambiguity.filters import UnpacedFilter
from jdromor._errors import InputError
from jdromor._linalg.arrays import to_device
from jdromor._lmi.stage import LMIResult
from jdromor._reduction.result import Reduction, leading_poles
from jdromor._systems.assemble import UNKNOWN_PERIOD
from jdromor._systems.state_space import StateSpace
from jdromor._types import Figure

Kind = TypeVar("Kind", float, int, bool)

VERSION_KEY, VERSIONS = "format_version", (1, 2, 3)
# The command's --inputs and --outputs: the channels of the system that were kept, counted from 1.
CHANNEL_KEYS = {"inputs": "input_numbers", "outputs": "output_numbers"}

_FIGURES = (
    "bound",
    "nominal_error",
    "lower_bound",
    "relative_error",
    "relative_nominal_error",
    "output_errors",
    "truncation_bound",
    "plain_truncation_bound",
    "worst_covariance",
    "history",
    "steps",
    "converged",
    "start",
)


def _arrays(**values: object) -> dict[str, np.ndarray]:
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def _matrices(system: StateSpace, prefix: str = "") -> dict[str, np.ndarray]:
    return {prefix + name: np.asarray(getattr(system, name), float) for name in "ABCD"}


def system_record(system: StateSpace) -> dict[str, np.ndarray]:
    return _matrices(system) | _arrays(dt=system.dt, Ts=system.dt, **{VERSION_KEY: 1})


def reduction_record(result: Reduction) -> dict[str, np.ndarray]:
    ball, lmi = result.ball, result.lmi
    record = system_record(result.model)
    record |= _arrays(**{name: getattr(result, name) for name in _FIGURES})
    record |= _arrays(covariance=ball.covariance, radius=ball.radius, mean=ball.mean)
    if lmi is not None:
        record |= _matrices(lmi.model, "lmi_") | _arrays(lmi_gamma=lmi.gamma, lmi_beta=lmi.beta)
    # A result gets the lowest version that keeps its meaning, so it opens in older releases too.
    second = _added_in_version_2(result)
    third = _arrays(output_weights=result.output_weights, slack=result.slack or None)
    return record | second | third | _arrays(**{VERSION_KEY: 3 if third else 2 if second else 1})


def _added_in_version_2(result: Reduction) -> dict[str, np.ndarray]:
    shaping, kept = result.ball.filter, result._kept
    added = _arrays(
        correlated=result.ball.correlated or None,
        kept_order=None if kept is None else len(kept),
        certified=None if result.certified else False,
        doubt=result.doubt,
    )
    if shaping is not None:
        period = UNKNOWN_PERIOD if isinstance(shaping, UnpacedFilter) else shaping.dt
        added |= _matrices(shaping, "filter_") | _arrays(filter_dt=float(period))
    return added


def _filter_from(record: Mapping[str, np.ndarray]) -> StateSpace | None:
    if not any(name.startswith("filter_") for name in record):
        return None
    (A, B, C, D), period = (record[f"filter_{name}"] for name in "ABCD"), record["filter_dt"].item()
    if period == UNKNOWN_PERIOD:
        return UnpacedFilter(A, B, C, D)
    return StateSpace(A, B, C, D, dt=period)


def check_version(source: str, variables: Mapping[str, object]) -> None:
    version = np.asarray(variables[VERSION_KEY]).ravel().tolist()
    if len(version) != 1 or version[0] not in VERSIONS:
        raise InputError(
            f"{source} has format version {', '.join(map(str, version))}, and this jdromor reads "
            f"versions up to {VERSIONS[-1]}. Upgrade jdromor."
        )


def reduction_from(model: StateSpace, variables: Mapping[str, object]) -> Reduction:
    """MATLAB files give everything two axes, so shapes are restored from the model's."""
    batch, record = model.batch_shape, _arrays(**variables)

    def scalar(name: str, kind: type[Kind]) -> Kind | np.ndarray:
        values: np.ndarray = np.reshape(record[name], batch).astype(kind)
        return values if batch else kind(values.item())

    def figure(name: str) -> Figure:
        return scalar(name, float)

    def optional(name: str) -> Figure | None:
        return figure(name) if name in record else None

    def vector(name: str) -> np.ndarray:
        return np.reshape(record[name], (*batch, -1))

    def optional_vector(name: str) -> np.ndarray | None:
        return vector(name) if name in record else None

    lmi = None
    if "lmi_gamma" in record:
        lmi_model = StateSpace(*(record[f"lmi_{name}"] for name in "ABCD"), dt=model.dt)
        lmi = LMIResult(lmi_model, figure("lmi_gamma"), figure("lmi_beta"))
    correlated = "correlated" in record and bool(record["correlated"].item())
    ball = WassersteinBall(
        record["covariance"],
        figure("radius"),
        mean=optional_vector("mean"),
        filter=_filter_from(record),
        correlated=correlated,
    )
    kept = int(record["kept_order"].item()) if "kept_order" in record else None
    return Reduction(
        model=model,
        worst_covariance=to_device(record["worst_covariance"]),
        lmi=lmi,
        history=vector("history"),
        ball=ball,
        doubt=str(record["doubt"].item()) if "doubt" in record else None,
        _kept=None if kept is None else leading_poles(model, kept),
        _starts=tuple(np.ravel(record["start"]).tolist()),
        bound=figure("bound"),
        nominal_error=figure("nominal_error"),
        lower_bound=figure("lower_bound"),
        relative_error=figure("relative_error"),
        truncation_bound=optional("truncation_bound"),
        plain_truncation_bound=optional("plain_truncation_bound"),
        steps=scalar("steps", int),
        converged=scalar("converged", bool),
        relative_nominal_error=optional("relative_nominal_error"),
        output_errors=optional_vector("output_errors"),
        output_weights=optional_vector("output_weights"),
        slack=float(record["slack"].item()) if "slack" in record else 0.0,
    )
