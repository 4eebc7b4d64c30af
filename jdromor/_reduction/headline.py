"""The percentages that the summary and the picture lead with, each with what it is a share of."""

import numpy as np

from jdromor._certify.bounds import Evaluation
from jdromor._reduction.comparison import Replay
from jdromor._reduction.result import Reduction
from jdromor._rounding import percent


def weighted(found: Reduction | Evaluation, noun: str) -> str:
    return noun if found.output_weights is None else f"weighted {noun}"


def headline(found: Reduction | Evaluation, replay: Replay | None) -> list[tuple[str, str]]:
    """Return a label and a text for ordinary inputs, for any log, and for a result's worst case."""
    rows = []
    if (nominal := found.relative_nominal_error) is not None:  # an old file lacks it
        text = f"{percent(np.ravel(nominal)[0])} of the RMS output for those inputs"
        rows += [("Error on ordinary inputs", text)]
    if replay is not None:
        text = f"{percent(replay.relative_error)} of the log's RMS output"
        if replay.truncations:
            ours, plain = map(percent, replay.truncations)
            text += f"; balanced truncation has {plain}, or {ours} if weighted by the inputs"
        rows += [("Error on the log", text)]
    if isinstance(found, Reduction):
        text = f"{percent(found.relative_error)} of the worst-case {weighted(found, 'RMS output')}"
        if found.output_weights is None and nominal and found.nominal_error * found.relative_error:
            ratio = (found.bound / found.nominal_error) ** 0.5 * nominal / found.relative_error
            text += f" ({ratio:.3g} times the ordinary one)" if ratio > 1.05 else ""
        rows += [("Error in the worst case", text)]
    return rows
