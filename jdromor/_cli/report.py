"""Results as text for people: the percentages first, then the mean squares, then the setting."""

import textwrap
from typing import NamedTuple, TypeAlias

import numpy as np

from jdromor._certify.bounds import Evaluation
from jdromor._cli.inputs import Inputs
from jdromor._io.record import CHANNEL_KEYS
from jdromor._linalg.arrays import AnyArray
from jdromor._reduction.comparison import Replay
from jdromor._reduction.result import Reduction
from jdromor._rounding import lower, percent, upper
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.stability import listed
from jdromor._systems.state_space import StateSpace, describe_time

Rows: TypeAlias = list[tuple[str, str]]

_HANKEL_VALUES_SHOWN, _OUTPUTS_SHOWN, _GAP = 12, 8, ("", "")


class Setting(NamedTuple):
    """What a result is about. The numbers are those of --inputs and --outputs."""

    system: StateSpace | SparseSystem
    inputs: Inputs
    input_numbers: list[int] | None = None
    output_numbers: list[int] | None = None

    def channels(self) -> dict[str, np.ndarray]:
        keys = CHANNEL_KEYS.values()
        return {key: np.array(getattr(self, key)) for key in keys if getattr(self, key)}


def _vector(values: AnyArray) -> str:
    return "  ".join(f"{value:.6g}" for value in np.ravel(values))


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def _matrix(values: AnyArray) -> str:
    if len(values) > 8:
        return f"diagonal {_vector(np.diag(values))}"
    return _table([[f"{value:.5g}" for value in row] for row in np.asarray(values)])


def aligned(rows: Rows) -> str:
    """Put labels and texts in two columns. A text of one line is wrapped."""
    width, lines = max(len(label) for label, _ in rows) + 2, []
    for label, text in rows:
        text = text if "\n" in text else textwrap.fill(text, 100 - width, break_on_hyphens=False)
        lines.append((label.ljust(width) + text.replace("\n", "\n" + " " * width)).rstrip())
    return "\n".join(lines)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def sizes(system: StateSpace | SparseSystem) -> str:
    counts = (system.order, "state"), (system.n_inputs, "input"), (system.n_outputs, "output")
    return ", ".join(_count(*one) for one in counts)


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


def _worst_case(result: Reduction | Evaluation) -> str:
    return "Certified worst case" if result.certified else "Estimated worst case"


def _weighted(result: Reduction | Evaluation) -> str:
    return "" if result.output_weights is None else "weighted "


def meaning_of_covariance(system: StateSpace | SparseSystem) -> str:
    return "covariance of one sample" if system.dt else "noise intensity"


def _setting_rows(setting: Setting, found: Reduction | Evaluation) -> Rows:
    system, ball = setting.system, setting.inputs.ball
    ordinary = "white noise"
    if ball.filter is not None:
        ordinary += f", passed through a filter of {_count(ball.filter.order, 'state')}"
    others = "any noise within the radius of that one, independent from step to step"
    if ball.correlated:
        others = (
            "that noise plus any signal, correlated in time or not, of RMS size up to the radius"
        )
    rows = [("System", f"{sizes(system)}; {describe_time(system.dt)}")]
    rows += [(f"  its {key[:-8]}s", _vector(one)) for key, one in setting.channels().items()]
    rows += [("Ordinary inputs", ordinary)]
    rows += [(f"  {meaning_of_covariance(system)}", _matrix(ball.covariance))]
    rows += [] if ball.mean is None else [("Input mean", _vector(ball.mean))]
    rows += [("Worst case is over", others), ("Radius", _vector(ball.radius))]
    if found.output_weights is not None:
        rows += [("Output weights", _vector(np.ravel(found.output_weights)[: system.n_outputs]))]
    if isinstance(found, Reduction) and found.slack:
        text = (
            f"{100 * found.slack:g}%: the worst case may be that much above the best found, for "
            "less error on ordinary inputs. --slack 0 gives the least worst case."
        )
        rows += [("Slack", text)]
    return rows


def _ordinary_rows(setting: Setting, found: Reduction | Evaluation, replay: Replay | None) -> Rows:
    assert found.relative_nominal_error is not None
    assert found.output_errors is not None
    overall, each = np.ravel(found.relative_nominal_error)[0], np.ravel(found.output_errors)
    rows = [("Error on ordinary inputs", f"{percent(overall)} of the RMS output for those inputs")]
    if (outputs := setting.system.n_outputs) > 1:
        numbers = setting.output_numbers or range(1, outputs + 1)
        for i in sorted(np.argsort(-each[:outputs])[:_OUTPUTS_SHOWN]):
            rows += [(f"  output {numbers[i]}", f"{percent(each[i])} of its own RMS size")]
        rows += [("  the others", "less than these")] * (outputs > _OUTPUTS_SHOWN)
    if replay is not None:
        rows += [("Error on the log", f"{percent(replay.relative_error)} of the log's RMS output")]
    if replay is not None and replay.truncations:
        text = "{} if it is weighted by the ordinary inputs, and {} if not"
        rows += [("  balanced truncation", text.format(*map(percent, replay.truncations)))]
    return rows


def _mean_square_rows(found: Reduction | Evaluation, replay: Replay | None) -> Rows:
    nominal = f"{np.ravel(found.nominal_error)[0]:.5e}  on ordinary inputs"
    rows = [_GAP, ("Nominal error", f"{nominal}; the mean square of the {_weighted(found)}error")]
    if replay is not None:
        rows += [("Replay", f"{replay.error:.5e}  met on {replay.rows:,} rows of the log")]
    return rows


def _caveat_rows(
    setting: Setting, found: Reduction | Evaluation, kept: int, exceeded: bool
) -> Rows:
    rows = [("NOT CERTIFIED", f"Because {found.doubt}.")] if found.doubt else []
    if setting.inputs.uncovered:
        rows += [("NOT COVERED", f"The bound does not cover the log: {setting.inputs.uncovered}.")]
    elif exceeded:
        text = (
            "The log is ABOVE the bound, so the ball misses it. Enlarge --radius, or check --mean."
        )
        rows += [("NOT COVERED", text)]
    if kept:
        text = (
            f"The errors are those of the stable part. The model keeps {_count(kept, 'pole')} that "
            "will not decay, so system and model still diverge if they are simulated apart."
        )
        rows += [("Note", text)]
    return rows


def reduction_text(setting: Setting, results: list[Reduction], replays: list[Replay]) -> str:
    result, kept = results[0], results[0].kept_poles
    exceeded = any(replay.error > one.bound for one, replay in zip(results, replays, strict=False))
    caveats = _caveat_rows(setting, result, len(kept), exceeded)
    caveats += [("Kept poles", listed(kept))] if len(kept) else []
    ending = [_GAP, *_setting_rows(setting, result)]
    if len(results) > 1:
        table, legend = _order_table(results, replays)
        return f"{table}\n\n{aligned(legend + caveats + ending)}"
    replay, floor = replays[0] if replays else None, lower(result.lower_bound)
    worst = f"{percent(result.relative_error)} of the worst-case {_weighted(result)}RMS output"
    if result.output_weights is None and result.relative_nominal_error and result.relative_error:
        ordinary = result.nominal_error**0.5 / result.relative_nominal_error
        ratio = result.bound**0.5 / result.relative_error / (ordinary or np.nan)
        worst += f" ({ratio:.3g} times the ordinary one)" if ratio > 1.05 else ""
    rows = [
        ("Model", f"{_count(result.model.order, 'state')}, from {setting.system.order}"),
        *_ordinary_rows(setting, result, replay),
        ("Error in the worst case", worst),
        *caveats,
        *_mean_square_rows(result, replay),
        (_worst_case(result), upper(result.bound)),
        ("Lower bound", f"no model of this order can do better than {floor} in the worst case")
        if result.certified
        else ("Least possible", f"about {floor} or more, by an estimate"),
    ]
    for label, bound, kind in (
        ("Balanced truncation", result.truncation_bound, "weighted by the ordinary inputs"),
        ("", result.plain_truncation_bound, "not weighted"),
    ):
        rows += [] if bound is None else [(label, f"{upper(bound)}  in the worst case, {kind}")]
    if not result.ball.correlated:  # where it does not describe the worst input
        ending += [("Worst covariance", _matrix(result.worst_covariance))]
    return aligned(rows + ending)


def _order_table(results: list[Reduction], replays: list[Replay]) -> tuple[str, Rows]:
    """Return a table with a row for each order, and the meaning of each of its columns."""
    first, weighted = results[0], _weighted(results[0])
    columns = {
        ("order", "the model's number of states"): [str(one.model.order) for one in results],
        ("ordinary", "the RMS error on ordinary inputs, over the RMS output for those inputs"): [
            percent(one.relative_nominal_error or 0) for one in results
        ],
        ("log", "the RMS error on the log, over the log's RMS output"): [
            percent(one.relative_error) for one in replays
        ],
        ("truncation", "the same for the better balanced truncation, weighted or not"): [
            percent(min(one.truncations)) if one.truncations else "-" for one in replays
        ],
        ("worst case", f"the largest {weighted}RMS error, over the worst-case RMS output"): [
            percent(one.relative_error) for one in results
        ],
        (noun(first), f"the {_worst_case(first).lower()} of the {weighted}mean squared error"): [
            upper(one.bound) for one in results
        ],
        (f"lower {noun(first)}", "no model of that order can do better in the worst case"): [
            lower(one.lower_bound) for one in results
        ],
    }
    shown = {key: [key[0], *cells] for key, cells in columns.items() if cells}
    return _table([list(row) for row in zip(*shown.values(), strict=True)]), list(shown)[1:]


def evaluation_text(setting: Setting, found: Evaluation, replay: Replay | None) -> str:
    exceeded = replay is not None and replay.error > np.max(found.bound)
    rows = [
        ("Model", f"{_count(found.order, 'state')}, from {setting.system.order}"),
        *_ordinary_rows(setting, found, replay),
        *_caveat_rows(setting, found, found.kept_order, bool(exceeded)),
        *_mean_square_rows(found, replay),
        _GAP,
        *_setting_rows(setting, found),
    ]
    share = f"as RMS, of the worst-case {_weighted(found)}RMS output"
    table = [["radius", _worst_case(found).lower(), share]]
    columns = map(np.ravel, (found.radius, found.bound, found.relative_error))
    for radius, bound, relative in zip(*columns, strict=True):
        table.append([f"{radius:.6g}", upper(bound), percent(relative)])
    return f"{aligned(rows)}\n\n{_table(table)}"
