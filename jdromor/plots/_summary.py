"""The main pictures on one figure, under a title that gives the errors."""

import numpy as np
from matplotlib.figure import Figure

from jdromor._ambiguity.ball import is_white
from jdromor._evaluation.prepared import System, system_of
from jdromor._reduction.comparison import Comparison, Replay
from jdromor._reduction.result import Reduction
from jdromor._rounding import percent, upper
from jdromor._types import Numbers
from jdromor.plots._bounds import (
    convergence,
    error_against_order,
    error_against_radius,
    hankel_values,
)
from jdromor.plots._operands import log_for, single, stable_view
from jdromor.plots._responses import frequency_response, spectra, time_response
from jdromor.plots._style import new_figure


def summary(
    system: System,
    result: Reduction,
    *,
    samples: Numbers | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the main pictures on one figure. The spectra are there if the inputs are not white.

    For a discrete system, `samples` is a log of the inputs. The title then gives the error on it.
    """
    replay, model = None, single(result).model
    if samples is not None and model.dt:
        replay = Comparison.of(system, result).replay(log_for(samples, model.n_inputs), model.dt)
    return _draw(system, result, samples, replay, figure)


def picture_of(
    system: System, results: list[Reduction], log: np.ndarray | None, replays: list[Replay]
) -> Figure:
    """Return the command's picture: the summary, or for several orders the error at each."""
    if len(results) == 1:
        return _draw(system, results[0], log, replays[0] if replays else None, Figure())
    figure = new_figure(Figure(), (8, 5))
    error_against_order(results, ax=figure.subplots())
    return figure


def _draw(
    system: System,
    result: Reduction,
    samples: Numbers | None,
    replay: Replay | None,
    figure: Figure | None,
) -> Figure:
    figure = new_figure(figure, (13, 7.8))
    figure.suptitle(_title(system_of(system).order, result, replay))
    system, result = stable_view(system, result)
    coloured = not is_white(result.ball) or (samples is not None and result.model.dt > 0)
    axes = figure.subplot_mosaic(("RRSSFF" if coloured else "RRRFFF") + ";HHCCTT")
    error_against_radius(system, result, ax=axes["R"])
    if coloured:
        spectra(system, result, samples, ax=axes["S"])
    frequency_response(system, result, ax=axes["F"])
    hankel_values(system, result.model.order, ax=axes["H"])
    convergence(result, ax=axes["C"])
    time_response(system, result, ax=axes["T"])
    return figure


def _title(states: int, result: Reduction, replay: Replay | None) -> str:
    title = f"{states:,} states reduced to {result.model.order}"
    title += " (the errors are for the stable part)" * bool(len(result.kept_poles))
    if (nominal := result.relative_nominal_error) is not None:  # an old file lacks it
        title += (
            f". Error on ordinary inputs: {percent(nominal)} of the RMS output for those inputs"
        )
    if replay is not None:
        title += f"\nError on the log: {percent(replay.relative_error)} of the log's RMS output"
    if replay is not None and replay.truncations:
        title += " (balanced truncation: {} weighted, {} not)".format(
            *map(percent, replay.truncations)
        )
    return title + (
        f"\n{'Certified' if result.certified else 'Estimated'} worst case: "
        f"{percent(result.relative_error)} of the worst-case "
        f"{'' if result.output_weights is None else 'weighted '}RMS output "
        f"(mean squared error {upper(result.bound)})"
    )
