"""The variables of a saved file. docs/files.md describes them; never change one's meaning."""

from typing import Any

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._errors import InputError
from jdromor._linalg.arrays import to_device
from jdromor._reduction.lmi import LMIResult
from jdromor._reduction.result import Reduction
from jdromor._systems.state_space import StateSpace

VERSION_KEY, VERSION = "format_version", 1

_SCALARS = {
    "bound": float,
    "nominal_error": float,
    "lower_bound": float,
    "relative_error": float,
    "truncation_bound": float,
    "plain_truncation_bound": float,
    "steps": int,
    "converged": bool,
}


def system_record(system: StateSpace) -> dict[str, Any]:
    record = {name: np.asarray(getattr(system, name), float) for name in "ABCD"}
    return record | {"dt": system.dt, "Ts": system.dt, VERSION_KEY: VERSION}


def reduction_record(result: Reduction) -> dict[str, Any]:
    record = system_record(result.model)
    record |= {name: getattr(result, name) for name in (*_SCALARS, "worst_covariance", "history")}
    record |= {name: getattr(result.ball, name) for name in ("covariance", "radius", "mean")}
    record["start"] = result.start
    if result.lmi is not None:
        record |= {f"lmi_{name}": getattr(result.lmi.model, name) for name in "ABCD"}
        record |= {"lmi_gamma": result.lmi.gamma, "lmi_beta": result.lmi.beta}
    return {name: np.asarray(value) for name, value in record.items() if value is not None}


def check_version(source: str, variables: dict[str, Any]) -> None:
    version = np.ravel(variables[VERSION_KEY]).tolist()
    if version != [VERSION]:
        raise InputError(
            f"{source} has format version {', '.join(map(str, version))}, and this jdromor reads "
            f"version {VERSION}. Upgrade jdromor."
        )


def reduction_from(model: StateSpace, record: dict[str, Any]) -> Reduction:
    """MATLAB files give everything two axes, so shapes are restored from the model's."""
    batch = model.batch_shape

    def scalar(name: str, kind: type = float) -> Any:
        values: np.ndarray = np.reshape(record[name], batch).astype(kind)
        return values if batch else kind(values)

    def vector(name: str) -> np.ndarray:
        return np.reshape(record[name], (*batch, -1))

    lmi = None
    if "lmi_gamma" in record:
        lmi_model = StateSpace(*(record[f"lmi_{name}"] for name in "ABCD"), dt=model.dt)
        lmi = LMIResult(lmi_model, scalar("lmi_gamma"), scalar("lmi_beta"))
    mean = vector("mean") if "mean" in record else None
    return Reduction(
        model=model,
        worst_covariance=to_device(record["worst_covariance"]),
        lmi=lmi,
        history=vector("history"),
        ball=WassersteinBall(record["covariance"], scalar("radius"), mean=mean),
        _starts=tuple(np.ravel(record["start"]).tolist()),
        **{name: scalar(name, kind) if name in record else None for name, kind in _SCALARS.items()},
    )
