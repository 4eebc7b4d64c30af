"""Results as text for people: the percentages first, then the mean squares, then the setting."""

import textwrap
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

import numpy as np

from jdromor._certify.bounds import Evaluation
from jdromor._cli.inputs import Inputs
from jdromor._io.record import CHANNEL_KEYS
from jdromor._linalg.arrays import AnyArray
from jdromor._reduction.comparison import Replay
from jdromor._reduction.headline import headline, weighted
from jdromor._reduction.result import Reduction
from jdromor._rounding import lower, percent, upper
from jdromor._systems.periods import describe_time
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.stability import listed
from jdromor._systems.state_space import StateSpace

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


def meaning_of_covariance(system: StateSpace | SparseSystem) -> str:
    return "covariance of one sample" if system.dt else "noise intensity"


def _setting_rows(setting: Setting, found: Reduction | Evaluation) -> Rows:
    system, ball = setting.system, setting.inputs.ball
    ordinary = "white noise"
    if ball.filter is not None:
        ordinary += f", passed through a filter of {_count(ball.filter.order, 'state')}"
    others = "any noise within the radius of that one, independent from step to step"
    if ball.correlated:
        others = "that noise plus any signal of RMS size up to the radius, correlated or not"
    rows = [("System", f"{sizes(system)}; {describe_time(system.dt)}")]
    rows += [
        ("  " + key.replace("_", " "), _vector(one)) for key, one in setting.channels().items()
    ]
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


def _error_rows(setting: Setting, found: Reduction | Evaluation, replay: Replay | None) -> Rows:
    ordinary, *rows = headline(found, replay)
    each, count = np.ravel(np.asarray(found.output_errors)), setting.system.n_outputs
    numbers = setting.output_numbers or range(1, count + 1)
    worst = sorted(np.argsort(-each[:count])[:_OUTPUTS_SHOWN]) if count > 1 else []
    outputs = [(f"  output {numbers[i]}", f"{percent(each[i])} of its own RMS size") for i in worst]
    outputs += [("  the others", "less than these")] * (count > _OUTPUTS_SHOWN)
    rows += [_GAP, (weighted(found, "mean squared errors").capitalize(), "summed over the outputs")]
    rows += [("  Nominal error", f"{np.ravel(found.nominal_error)[0]:.5e}  on ordinary inputs")]
    if replay is not None:
        rows += [("  Replay", f"{replay.error:.5e}  on {replay.rows:,} rows of the log")]
    return [ordinary, *outputs, *rows]


def _caveat_rows(setting: Setting, doubt: str | None, kept: int, exceeded: bool) -> Rows:
    rows = [("NOT CERTIFIED", f"Because {doubt}.")] if doubt else []
    if setting.inputs.uncovered:
        rows += [("NOT COVERED", f"The bound does not cover the log: {setting.inputs.uncovered}.")]
    elif exceeded:
        rows += [("NOT COVERED", "The log is ABOVE the bound. Enlarge --radius, or check --mean.")]
    if kept:
        text = (
            f"The errors are those of the stable part. The model keeps {_count(kept, 'pole')} that "
            "will not decay, so system and model still diverge if they are simulated apart."
        )
        rows += [("Note", text)]
    return rows


def reduction_text(setting: Setting, results: list[Reduction], replays: list[Replay]) -> str:
    result, kept = results[0], results[0].kept_poles
    exceeded = any(map(Replay.exceeds, replays, (float(one.bound) for one in results)))
    ending = _caveat_rows(setting, result.doubt, len(kept), exceeded)
    ending += [("Kept poles", listed(kept))] if len(kept) else []
    ending += [_GAP, *_setting_rows(setting, max(results, key=lambda one: one.slack))]
    if len(results) > 1:
        table, legend = _order_table(results, replays)
        return f"{table}\n\n{aligned(legend + ending)}"
    floor = lower(result.lower_bound)
    rows = [
        ("Model", f"{_count(result.model.order, 'state')}, from {setting.system.order:,}"),
        *_error_rows(setting, result, replays[0] if replays else None),
        ("  " + _worst_case(result), upper(result.bound)),
        ("  Lower bound", f"no model of this order can do better than {floor}")
        if result.certified
        else ("  Least possible", f"about {floor} or more, by an estimate"),
    ]
    if result.truncation_bound is not None and result.plain_truncation_bound is not None:
        text = f"{upper(result.plain_truncation_bound)}, or {upper(result.truncation_bound)}"
        rows += [("  Balanced truncation", f"at worst {text} if weighted by the inputs")]
    if not result.ball.correlated:  # where it does not describe the worst input
        ending += [("Worst covariance", _matrix(result.worst_covariance))]
    return aligned(rows + ending)


def _order_table(results: list[Reduction], replays: list[Replay]) -> tuple[str, Rows]:
    """Return a table with a row for each order, and the meaning of each of its columns."""
    first, name = results[0], noun(results[0])
    legend = [
        ("ordinary", "the RMS error on ordinary inputs, over the RMS output for those inputs")
    ]
    if replays:
        legend += [("log", "the RMS error on the log, over the log's RMS output")]
        legend += [("truncation", "the same for balanced truncation, weighted or not: the better")]
    legend += [
        ("worst case", f"the largest {weighted(first, 'RMS error')}, over the worst-case output"),
        (name, f"the {_worst_case(first).lower()} of the {weighted(first, 'mean squared error')}"),
        (f"lower {name}", "no model of that order can do better in the worst case"),
    ]
    table = [["order", *dict(legend)]]
    for one, met in zip_longest(results, replays):
        on_log = [met.relative_error, min(met.truncations, default=np.nan)] if met else []
        shares = map(percent, [one.relative_nominal_error or 0.0, *on_log, one.relative_error])
        table += [[str(one.model.order), *shares, upper(one.bound), lower(one.lower_bound)]]
    return _table(table).replace("nan%", "none"), legend


def evaluation_text(setting: Setting, found: Evaluation, replay: Replay | None) -> str:
    exceeded = replay is not None and replay.exceeds(float(np.max(found.bound)))
    rows = [
        ("Model", f"{_count(found.order, 'state')}, from {setting.system.order:,}"),
        *_error_rows(setting, found, replay),
        *_caveat_rows(setting, found.doubt, found.kept_order, exceeded),
        _GAP,
        *_setting_rows(setting, found),
    ]
    share = f"as a share of the worst-case {weighted(found, 'RMS output')}"
    table = [["radius", _worst_case(found).lower(), share]]
    columns = map(np.ravel, (found.radius, found.bound, found.relative_error))
    for radius, bound, relative in zip(*columns, strict=True):
        table.append([f"{radius:.6g}", upper(bound), percent(relative)])
    return f"{aligned(rows)}\n\n{_table(table)}"
