"""All the pictures on one figure."""

from matplotlib.figure import Figure

from jdromor._ambiguity.ball import is_white
from jdromor._evaluation.prepared import (
    System,
    system_of,
)
from jdromor._reduction.result import Reduction
from jdromor._rounding import percent, upper
from jdromor._types import Numbers
from jdromor.plots._bounds import convergence, error_against_radius, hankel_values
from jdromor.plots._operands import single, stable_view
from jdromor.plots._responses import frequency_response, spectra, time_response
from jdromor.plots._style import new_figure


def summary(
    system: System,
    result: Reduction,
    *,
    samples: Numbers | None = None,
    figure: Figure | None = None,
) -> Figure:
    """All the pictures on one figure. The spectra are among them if the inputs are not white."""
    title = f"{system_of(system).order:,} states reduced to {single(result).model.order}: "
    title += "certified worst case" if result.certified else "estimated worst case"
    title += f" {upper(result.bound)} (RMS {percent(result.relative_error)} of the output)"
    title += ", for the stable part" * bool(len(result.kept_poles))
    system, result = stable_view(system, result)
    figure = new_figure() if figure is None else figure
    figure.set_size_inches(13, 7.5)
    figure.set_layout_engine("constrained")
    coloured = not is_white(result.ball) or (samples is not None and result.model.dt > 0)
    axes = figure.subplot_mosaic(("RRSSFF" if coloured else "RRRFFF") + ";HHCCTT")
    error_against_radius(system, result, ax=axes["R"])
    if coloured:
        spectra(system, result, samples, ax=axes["S"])
    frequency_response(system, result, ax=axes["F"])
    hankel_values(system, result.model.order, ax=axes["H"])
    convergence(result, ax=axes["C"])
    time_response(system, result, ax=axes["T"])
    figure.suptitle(title)
    return figure
