"""Results as text for people and as dictionaries for JSON."""

from typing import TypeAlias

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._linalg.arrays import AnyArray
from jdromor._problems.bounds import Evaluation
from jdromor._reduction.result import Reduction
from jdromor._rounding import lower, percent, upper
from jdromor._systems.state_space import StateSpace, describe_time
from jdromor._types import Figure

Facts: TypeAlias = dict[str, object]

_FIELDS = (
    "bound",
    "relative_error",
    "nominal_error",
    "lower_bound",
    "worst_covariance",
    "truncation_bound",
    "plain_truncation_bound",
    "history",
    "steps",
    "converged",
    "start",
)


def vector(values: AnyArray) -> str:
    return "  ".join(f"{value:.6g}" for value in np.ravel(values))


def _matrix(values: AnyArray) -> str:
    if len(values) > 8:
        return f"diagonal {vector(np.diag(values))}"
    cells = [[f"{value:.5g}" for value in row] for row in np.asarray(values)]
    width = max(len(cell) for row in cells for cell in row)
    return "\n".join("  ".join(cell.rjust(width) for cell in row) for row in cells)


def aligned(rows: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows) + 2
    lines = (label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in rows)
    return "\n".join(line.rstrip() for line in lines)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def sizes(system: StateSpace) -> str:
    counts = (system.order, "state"), (system.n_inputs, "input"), (system.n_outputs, "output")
    return ", ".join(_count(*one) for one in counts)


def system_facts(system: StateSpace) -> Facts:
    return {
        "states": system.order,
        "inputs": system.n_inputs,
        "outputs": system.n_outputs,
        "dt": system.dt,
    }


def _meaning_of_covariance(system: StateSpace) -> str:
    return "covariance of one sample" if system.dt else "noise intensity"


def setting_rows(system: StateSpace, ball: WassersteinBall) -> list[tuple[str, str]]:
    rows = [
        ("System", f"{sizes(system)}; {describe_time(system.dt)}"),
        ("Q is", f"the {_meaning_of_covariance(system)}"),
        ("Nominal Q", _matrix(ball.covariance)),
    ]
    return rows if ball.mean is None else [*rows, ("Input mean", vector(ball.mean))]


def setting_facts(system: StateSpace, ball: WassersteinBall) -> Facts:
    return {
        "system": system_facts(system),
        "ball": {"covariance": ball.covariance, "radius": ball.radius, "mean": ball.mean},
        "covariance_meaning": _meaning_of_covariance(system),
    }


def _model_facts(model: StateSpace) -> Facts:
    return {name: getattr(model, name) for name in ("A", "B", "C", "D", "dt")}


def reduction_facts(system: StateSpace, result: Reduction) -> Facts:
    assert result.lmi is not None
    lmi = {
        "gamma": result.lmi.gamma,
        "beta": result.lmi.beta,
        "model": _model_facts(result.lmi.model),
    }
    facts = {name: getattr(result, name) for name in _FIELDS}
    facts |= {"order": result.model.order, "model": _model_facts(result.model), "lmi": lmi}
    return facts | setting_facts(system, result.ball)


def reduction_text(system: StateSpace, result: Reduction) -> str:
    assert result.lmi is not None

    def rival(bound: Figure | None, weight: str) -> str:
        assert bound is not None
        ratio = f" ({bound / result.bound:.3g} times the bound)" if result.bound > 0 else ""
        return f"{upper(bound)}  {weight}{ratio}"

    state = "converged" if result.converged else "stopped at the step limit"
    return aligned(
        [
            *setting_rows(system, result.ball),
            ("Radius", vector(result.ball.radius)),
            ("Model", f"{_count(result.model.order, 'state')}; start: {result.start}; {state}"),
            ("", ""),
            ("Certified worst case", f"{upper(result.bound)}  mean squared output error"),
            ("  as RMS", f"{percent(result.relative_error)} of the worst-case output"),
            ("Nominal error", f"{result.nominal_error:.5e}"),
            (
                "Lower bound",
                f"no model of this order can do better than {lower(result.lower_bound)}",
            ),
            ("LMI stage γ (gamma)", upper(result.lmi.gamma)),
            ("Balanced truncation", rival(result.truncation_bound, "weighted by the nominal Q")),
            ("", rival(result.plain_truncation_bound, "unweighted")),
            ("Worst covariance", _matrix(result.worst_covariance)),
        ]
    )


def evaluation_facts(found: Evaluation) -> Facts:
    """Lists have an entry for each radius."""
    facts: Facts = {
        name: np.ravel(getattr(found, name)) for name in ("radius", "bound", "relative_error")
    }
    return facts | {
        "nominal_error": np.ravel(found.nominal_error)[0],
        "worst_covariance": found.worst_covariance.reshape(-1, *found.worst_covariance.shape[-2:]),
        "order": found.order,
    }


def evaluation_text(system: StateSpace, ball: WassersteinBall, found: Evaluation) -> str:
    rows = [
        *setting_rows(system, ball),
        ("Model", _count(found.order, "state")),
        ("Nominal error", f"{np.ravel(found.nominal_error)[0]:.5e}"),
    ]
    lines = [aligned(rows), "", f"{'radius':>10}  {'certified worst case':>20}  RMS, of the output"]
    columns = map(np.ravel, (found.radius, found.bound, found.relative_error))
    for radius, bound, relative in zip(*columns, strict=True):
        lines.append(f"{radius:>10.6g}  {upper(bound):>20}  {percent(relative)}")
    return "\n".join(lines)
