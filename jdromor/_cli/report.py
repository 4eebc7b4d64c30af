"""Results as text for people and as dictionaries for JSON."""

import textwrap
from typing import NamedTuple, TypeAlias

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._certify.bounds import Evaluation
from jdromor._linalg.arrays import AnyArray
from jdromor._reduction.result import Reduction
from jdromor._rounding import lower, percent, upper
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.stability import listed
from jdromor._systems.state_space import StateSpace, describe_time
from jdromor._types import Figure

Facts: TypeAlias = dict[str, object]
Rows: TypeAlias = list[tuple[str, str]]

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
    "certified",
    "doubt",
)
_HANKEL_VALUES_SHOWN = 12


class Replay(NamedTuple):
    error: float
    rows: int
    total: int  # the rows that the log has
    uncovered: str | None


def vector(values: AnyArray) -> str:
    return "  ".join(f"{value:.6g}" for value in np.ravel(values))


def _matrix(values: AnyArray) -> str:
    if len(values) > 8:
        return f"diagonal {vector(np.diag(values))}"
    cells = [[f"{value:.5g}" for value in row] for row in np.asarray(values)]
    width = max(len(cell) for row in cells for cell in row)
    return "\n".join("  ".join(cell.rjust(width) for cell in row) for row in cells)


def aligned(rows: Rows) -> str:
    width = max(len(label) for label, _ in rows) + 2
    lines = (label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in rows)
    return "\n".join(line.rstrip() for line in lines)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def sizes(system: StateSpace | SparseSystem) -> str:
    counts = (system.order, "state"), (system.n_inputs, "input"), (system.n_outputs, "output")
    return ", ".join(_count(*one) for one in counts)


def system_facts(system: StateSpace | SparseSystem) -> Facts:
    return {
        "states": system.order,
        "inputs": system.n_inputs,
        "outputs": system.n_outputs,
        "dt": system.dt,
    }


def size_rows(minimal: int, norm: float, hankel: np.ndarray, compressed: bool) -> Rows:
    shown = [f"{value:.7e}" for value in hankel[:_HANKEL_VALUES_SHOWN]]
    return [
        ("Compresses to", _count(minimal, "state"))
        if compressed
        else ("Minimal order", f"{minimal} (to rounding)"),
        ("H2 norm", f"{norm:.8g}"),
        ("Hankel values", "\n".join("  ".join(shown[i : i + 4]) for i in range(0, len(shown), 4))),
    ]


def noun(result: Reduction | Evaluation) -> str:
    return "bound" if result.certified else "estimate"


def _meaning_of_covariance(system: StateSpace | SparseSystem) -> str:
    return "covariance of one sample" if system.dt else "noise intensity"


def _setting_rows(system: StateSpace | SparseSystem, ball: WassersteinBall) -> Rows:
    rows = [("System", f"{sizes(system)}; {describe_time(system.dt)}")]
    if ball.correlated:
        rows += [("Inputs", "correlated in time: noise, plus any signal within the radius (RMS)")]
    if ball.filter is not None:
        rows += [("Filter", sizes(ball.filter))]
    where = "" if ball.filter is None else ", before the filter"
    rows += [
        ("Q is", f"the {_meaning_of_covariance(system)}{where}"),
        ("Nominal Q", _matrix(ball.covariance)),
    ]
    return rows if ball.mean is None else [*rows, ("Input mean", vector(ball.mean))]


def setting_facts(system: StateSpace | SparseSystem, ball: WassersteinBall) -> Facts:
    described: Facts = {name: getattr(ball, name) for name in ("covariance", "radius", "mean")}
    if ball.filter is not None:
        described["filter"] = _model_facts(ball.filter) | {"dt": system.dt}
    return {
        "system": system_facts(system),
        "ball": described,
        "correlated": ball.correlated,
        "covariance_meaning": _meaning_of_covariance(system),
    }


def _model_facts(model: StateSpace) -> Facts:
    return {name: getattr(model, name) for name in ("A", "B", "C", "D", "dt")}


def replay_facts(replay: Replay | None) -> Facts:
    if replay is None:
        return {}
    return {"replay_error": replay.error, "covers_log": replay.uncovered is None}


def _replay_rows(replay: Replay | None, bound: float) -> Rows:
    if replay is None:
        return []
    text = f"{replay.error:.5e}  met on the log"
    text += f"'s first {replay.rows:,} rows" * (replay.rows < replay.total)
    if 0 < bound < np.inf:
        text += f" ({replay.error / bound:.3g} times the bound)"
    rows = [("Replay", text)]
    if replay.uncovered:
        rows += [
            ("NOT COVERED", _wrapped(f"The bound does not cover the log: {replay.uncovered}."))
        ]
    elif replay.error > bound:
        reason = (
            "The log is ABOVE the bound, so the ball misses it. Enlarge --radius, or check --mean."
        )
        rows += [("", _wrapped(reason))]
    return rows


def _caveat_rows(result: Reduction | Evaluation, kept: int) -> Rows:
    rows = [("NOT CERTIFIED", _wrapped(f"Because {result.doubt}."))] if result.doubt else []
    if kept:
        text = (
            f"The errors are those of the stable part. The model keeps {_count(kept, 'pole')} that "
            "will not decay, so system and model still diverge if they are simulated apart."
        )
        rows += [("Note", _wrapped(text))]
    return rows


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 76, break_on_hyphens=False)


def reduction_facts(system: StateSpace | SparseSystem, result: Reduction) -> Facts:
    facts = {name: getattr(result, name) for name in _FIELDS}
    facts |= {"order": result.model.order, "model": _model_facts(result.model), "lmi": None}
    facts["kept_poles"] = [[pole.real, pole.imag] for pole in result.kept_poles]
    if (lmi := result.lmi) is not None:
        facts["lmi"] = {"gamma": lmi.gamma, "beta": lmi.beta, "model": _model_facts(lmi.model)}
    return facts | setting_facts(system, result.ball)


def reduction_text(
    system: StateSpace | SparseSystem, result: Reduction, replay: Replay | None
) -> str:
    def rival(bound: Figure, weight: str) -> str:
        ratio = (
            f" ({bound / result.bound:.3g} times the {noun(result)})" if result.bound > 0 else ""
        )
        return f"{upper(bound)}  {weight}{ratio}"

    state = "converged" if result.converged else "not converged"
    kept, floor = result.kept_poles, lower(result.lower_bound)
    rows = [
        *_setting_rows(system, result.ball),
        ("Radius", vector(result.ball.radius)),
        ("Model", f"{_count(result.model.order, 'state')}; start: {result.start}; {state}"),
        *([("Kept poles", listed(kept))] if len(kept) else []),
        ("", ""),
        (
            f"{_quality(result).capitalize()} worst case",
            f"{upper(result.bound)}  mean squared output error",
        ),
        ("  as RMS", f"{percent(result.relative_error)} of the worst-case output"),
        *_caveat_rows(result, len(kept)),
        *_replay_rows(replay, float(result.bound)),
        ("Nominal error", f"{result.nominal_error:.5e}"),
        ("Lower bound", f"no model of this order can do better than {floor}")
        if result.certified
        else ("Least possible", f"about {floor} or more, by an estimate"),
    ]
    if result.lmi is not None:
        rows += [("LMI stage γ (gamma)", upper(result.lmi.gamma))]
    if result.truncation_bound is not None and result.plain_truncation_bound is not None:
        weight = "the nominal Q" if result.ball.filter is None else "the nominal spectrum"
        rows += [
            ("Balanced truncation", rival(result.truncation_bound, f"weighted by {weight}")),
            ("", rival(result.plain_truncation_bound, "unweighted")),
        ]
    if not result.ball.correlated:  # where it does not describe the worst input
        rows += [("Worst covariance", _matrix(result.worst_covariance))]
    return aligned(rows)


def _quality(result: Reduction | Evaluation) -> str:
    return "certified" if result.certified else "estimated"


def evaluation_facts(found: Evaluation) -> Facts:
    """Lists have an entry for each radius."""
    facts: Facts = {
        name: np.ravel(getattr(found, name)) for name in ("radius", "bound", "relative_error")
    }
    return facts | {
        "nominal_error": np.ravel(found.nominal_error)[0],
        "worst_covariance": found.worst_covariance.reshape(-1, *found.worst_covariance.shape[-2:]),
        **{name: getattr(found, name) for name in ("order", "kept_order", "certified", "doubt")},
    }


def evaluation_text(
    system: StateSpace | SparseSystem,
    ball: WassersteinBall,
    found: Evaluation,
    replay: Replay | None,
) -> str:
    rows = [
        *_setting_rows(system, ball),
        ("Model", _count(found.order, "state")),
        ("Nominal error", f"{np.ravel(found.nominal_error)[0]:.5e}"),
        *_caveat_rows(found, found.kept_order),
        *_replay_rows(replay, float(np.max(found.bound))),
    ]
    lines = [aligned(rows), "", f"{'radius':>10}  {_quality(found)} worst case  RMS, of the output"]
    columns = map(np.ravel, (found.radius, found.bound, found.relative_error))
    for radius, bound, relative in zip(*columns, strict=True):
        lines.append(f"{radius:>10.6g}  {upper(bound):>20}  {percent(relative)}")
    return "\n".join(lines)
