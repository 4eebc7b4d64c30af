"""The main pictures on one figure, under a title that gives the errors."""

from matplotlib.figure import Figure

from jdromor._ambiguity.ball import is_white
from jdromor._evaluation.prepared import System, system_of
from jdromor._reduction.comparison import Comparison, Replay
from jdromor._reduction.headline import headline, weighted
from jdromor._reduction.result import Reduction
from jdromor._rounding import upper
from jdromor._types import Numbers
from jdromor.plots._bounds import convergence, error_against_radius, hankel_values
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
    """Draw the main pictures on one figure, under a title that gives the errors.

    The spectra are among them if the inputs are not white, or if there is a log.

    Args:
        system: The full system.
        result: The result of `reduce` or `refine`, for one ball.
        samples: A log of the inputs of a discrete system, of shape (time, inputs).
        figure: The figure to draw on, or None for a new one.

    Returns:
        The figure.
    """
    replay, model = None, single(result).model
    if samples is not None and model.dt:
        replay = Comparison.of(system, result).replay(log_for(samples, model.n_inputs), model.dt)
    return draw_summary(system, result, samples, replay, figure)


def draw_summary(
    system: System,
    result: Reduction,
    log: Numbers | None,
    replay: Replay | None,
    figure: Figure | None,
) -> Figure:
    """Do the same for a log that has been replayed already."""
    title = f"{system_of(system).order:,} states reduced to {result.model.order}, with "
    title += f"{'a certified' if result.certified else 'an estimated'} worst-case "
    title += f"{weighted(result, 'mean squared error')} of {upper(result.bound)}"
    title += " for the stable part" * bool(len(result.kept_poles))
    figure = new_figure(figure, (13, 8))
    figure.suptitle("\n".join([*map(": ".join, headline(result, replay)), title]))
    system, result = stable_view(system, result)
    coloured = not is_white(result.ball) or (log is not None and result.model.dt > 0)
    axes = figure.subplot_mosaic(("RRSSFF" if coloured else "RRRFFF") + ";HHCCTT")
    error_against_radius(system, result, ax=axes["R"])
    if coloured:
        spectra(system, result, log, ax=axes["S"])
    frequency_response(system, result, ax=axes["F"])
    hankel_values(system, result.model.order, ax=axes["H"])
    convergence(result, ax=axes["C"])
    time_response(system, result, ax=axes["T"])
    return figure
