"""Pictures with a panel for each channel, that is, for each pair of an input and an output."""

import numpy as np
from matplotlib.figure import Figure

from jdromor._errors import InputError
from jdromor._evaluation.prepared import System
from jdromor._evaluation.simulation import step_responses
from jdromor._reduction.result import Reduction
from jdromor._systems import frequency
from jdromor._systems.state_space import StateSpace
from jdromor.plots._operands import stable_pair
from jdromor.plots._style import draw_pair, new_figure

_MOST_CHANNELS = 64


def bode(system: System, model: System | Reduction, *, figure: Figure | None = None) -> Figure:
    """Draw each channel's magnitude, and under it the phase, against the frequency in Hz.

    The unit of time is taken as a second.

    Args:
        system: The full system.
        model: A model of it, or a `Reduction`, whose kept poles are then left out of both.
        figure: The figure to draw on, or None for a new one.

    Returns:
        The figure.
    """
    pair = stable_pair(system, model)
    figure, axes = _panels(pair[0], figure, "frequency (Hz)", ["magnitude", "phase (°)"])
    responses = [frequency.Response(one) for one in pair]
    rates = frequency.grid_for(*responses)
    hertz, values = rates / (2 * np.pi), np.array([one.at(rates) for one in responses])
    for i, j in np.ndindex(values.shape[2:]):
        (magnitude, phase), (full, reduced) = axes[2 * i : 2 * i + 2, j], values[:, :, i, j]
        draw_pair(magnitude, hertz, abs(full), abs(reduced), abs(full - reduced))
        draw_pair(phase, hertz, np.angle(full, deg=True), np.angle(reduced, deg=True))
        magnitude.set(xscale="log", yscale="log" if full.any() else "linear")
        phase.set(ylim=(-200, 200), yticks=[-180, 0, 180])
    axes[0, 0].legend(fontsize="small")
    return figure


def step_response(
    system: System,
    model: System | Reduction,
    *,
    duration: float | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw each output's response to a unit step on each input, from rest.

    Args:
        system: The full system.
        model: A model of it, or a `Reduction`, whose kept poles are then left out of both.
        duration: The time to show. By default it lasts until both have settled, or for ten periods
            of the slowest oscillation.
        figure: The figure to draw on, or None for a new one.

    Returns:
        The figure.
    """
    pair = stable_pair(system, model)
    time, (full, reduced) = step_responses(pair, duration)
    figure, axes = _panels(pair[0], figure, "time", ["step response"])
    for (i, j), ax in np.ndenumerate(axes):
        draw_pair(ax, time, full[:, i, j], reduced[:, i, j], (full - reduced)[:, i, j])
    axes[0, 0].legend(fontsize="small")
    return figure


def _panels(
    system: StateSpace, figure: Figure | None, xlabel: str, ylabels: list[str]
) -> tuple[Figure, np.ndarray]:
    """Return a column of panels for each input, with a row for each output and label."""
    rows, columns = system.n_outputs * len(ylabels), system.n_inputs
    if (count := system.n_outputs * columns) > _MOST_CHANNELS:
        raise InputError(
            f"the system has {count} channels, and at most {_MOST_CHANNELS} can be drawn. Pick "
            "some of the system and of the model with select(inputs, outputs)."
        )
    figure = new_figure(figure, (2.5 + 3.5 * columns, 1.5 + 1.8 * rows))
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False)
    for (row, column), ax in np.ndenumerate(axes):
        output, kind = divmod(row, len(ylabels))
        ax.set_title("" if kind else f"input {column + 1} to output {output + 1}", size="medium")
        ax.set(xlabel=xlabel * (row == rows - 1), ylabel=ylabels[kind] * (column == 0))
        ax.grid(alpha=0.25)
    return figure, axes
