"""Pictures of a reduction. Each is drawn on `ax`, or on a new figure, and returns its axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._errors import InputError
from jdromor._evaluation import evaluators, norms
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.prepared import System, prepare, system_of
from jdromor._linalg.arrays import psd_factor, to_host
from jdromor._reduction.result import Reduction
from jdromor._reduction.truncation import balanced_truncation
from jdromor._rounding import percent, upper
from jdromor._systems import frequency
from jdromor._systems.simulation import simulate
from jdromor._systems.state_space import StateSpace, require_single
from jdromor._types import Numbers

__all__ = [
    "convergence",
    "error_against_radius",
    "frequency_response",
    "hankel_values",
    "summary",
    "time_response",
]

# Told apart with any colour vision.
_SYSTEM, _MODEL, _ERROR, _RIVAL, _OTHER = "0.25", "#0072B2", "#D55E00", "#E69F00", "#009E73"


def error_against_radius(
    system: System, result: Reduction, radii: Numbers | None = None, *, ax: Axes | None = None
) -> Axes:
    """The model's worst case as the ball grows, beside balanced truncation's."""
    system, ball = prepare(system), _single(result).ball
    if radii is None:
        radii = np.linspace(
            0, 2 * float(ball.radius) or np.sqrt(np.trace(ball.covariance)) or 1, 81
        )
    balls = WassersteinBall(ball.covariance, radii, mean=ball.mean)
    curves = [("jdromor", result.model, _MODEL, "-")]
    if result.start != "exact":
        order = result.model.order
        weighted = balanced_truncation(system, order, ball.covariance)
        curves.append(("truncation, nominal weight", weighted, _RIVAL, "--"))
        curves.append(("truncation, no weight", balanced_truncation(system, order), _OTHER, ":"))
    ax = _axes(ax, "Worst case against radius", "radius", "mean squared error")
    for label, model, colour, style in curves:
        ax.plot(
            balls.radius,
            evaluators.worst_case(system, model, balls).error,
            style,
            c=colour,
            label=label,
        )
    ax.plot(ball.radius, result.bound, "o", c=_MODEL, label="certified bound")
    ax.plot(ball.radius, result.lower_bound, "^", c=_SYSTEM, label="no model can do better")
    if ax.dataLim.ymax > 30 * result.bound > 0:
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.set_ylim(bottom=0)
        ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    ax.legend(fontsize="small")
    return ax


def frequency_response(
    system: System, model: System | Reduction, *, ax: Axes | None = None
) -> Axes:
    """The singular values of system, model and error. All but the largest are drawn faintly."""
    system, model = _pair(system, model)
    rates, full, reduced = frequency.compare(system, model)
    ax = _axes(ax, "Frequency response", "frequency (rad per unit time)", "singular values")
    for label, response, colour, style in (
        ("system", full, _SYSTEM, "-"),
        ("model", reduced, _MODEL, "--"),
        ("error", full - reduced, _ERROR, "-"),
    ):
        values = np.linalg.svd(response, compute_uv=False)[:, :6]
        ax.plot(rates, values[:, 0], style, c=colour, lw=1.2, label=label)
        if values.shape[1] > 1:  # they must not set the limits: some are rounding error
            for column in values.T[1:]:
                ax.add_artist(_faint(rates, column, style, colour))
    ax.set(xscale="log", yscale="log" if full.any() else "linear")
    ax.legend(fontsize="small")
    return ax


def hankel_values(system: System, order: int | None = None, *, ax: Axes | None = None) -> Axes:
    """The leading Hankel singular values, with the chosen order marked."""
    values = to_host(norms.hankel_singular_values(system))
    values = values[values > 1e-15 * values[0]][: max(40, 4 * (order or 25))]
    index = np.arange(1, len(values) + 1)
    kept = len(values) if order is None else order
    ax = _axes(ax, "Hankel singular values", "index", "value")
    ax.plot(index[:kept], values[:kept], ".", c=_MODEL)
    ax.plot(index[kept:], values[kept:], ".", c="0.6")
    ax.set_yscale("log" if len(values) else "linear")
    ax.locator_params(axis="x", integer=True)
    if order is not None:
        ax.axvline(order + 0.5, c=_ERROR, lw=1, label=f"order {order}")
        ax.legend(fontsize="small")
    return ax


def convergence(result: Reduction, *, ax: Axes | None = None) -> Axes:
    """The best worst case so far along the path to the model, between γ and the lower bound."""
    ax = _axes(ax, "Convergence", "step", "worst-case mean squared error")
    ax.plot(_single(result).history, ".-", c=_MODEL, label="best so far")
    if result.lmi is not None:
        ax.axhline(float(result.lmi.gamma), c=_RIVAL, ls="--", label="LMI stage γ")
    if result.lower_bound > 0:
        ax.axhline(float(result.lower_bound), c=_SYSTEM, ls=":", label="lower bound")
    ax.set_yscale("log" if result.bound > 0 else "linear")
    ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="small")
    return ax


def time_response(
    system: System,
    model: System | Reduction,
    inputs: Numbers | None = None,
    *,
    dt: float | None = None,
    output: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One output of system and model, by default the largest, and their difference.

    Without `inputs`, they are seeded Gaussian noise: at the worst covariance if `model` is a
    `Reduction`. For a continuous system, each row of `inputs` is held for `dt`.
    """
    result = model if isinstance(model, Reduction) else None
    system, model = pair = _pair(system, model)
    title, levels = "Time response", [np.zeros(system.n_outputs)] * 2
    if inputs is None:
        dt = system.dt or dt or frequency.plotting_period(model)
        inputs = np.random.default_rng(0).standard_normal((200, system.n_inputs))
        inputs /= 1 if system.dt else np.sqrt(dt)
        if result is not None:
            title += " at the worst covariance"
            inputs = inputs @ psd_factor(to_host(result.worst_covariance)).T
            if result.ball.mean is not None:  # added as settled, which is what the bound is about
                levels = [frequency.steady_gain(one) @ to_host(result.ball.mean) for one in pair]
    full, reduced = (
        to_host(simulate(one, inputs, dt=dt)) + level
        for one, level in zip(pair, levels, strict=True)
    )
    if output is None:
        output = int(np.argmax(np.sum(full**2, axis=0)))
    if not 0 <= output < system.n_outputs:
        raise InputError(f"output is {output}; choose one from 0 to {system.n_outputs - 1}.")
    time = np.arange(len(full)) * (dt or system.dt)
    ax = _axes(ax, title, "time", f"output {output + 1} of {system.n_outputs}")
    ax.plot(time, full[:, output], c=_SYSTEM, lw=1.2, label="system")
    ax.plot(time, reduced[:, output], "--", c=_MODEL, lw=1.2, label="model")
    ax.plot(time, (full - reduced)[:, output], c=_ERROR, lw=1, label="error")
    ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    ax.margins(y=0.2)
    ax.legend(fontsize="small", ncols=3, loc="upper center")
    return ax


def summary(system: System, result: Reduction, *, figure: Figure | None = None) -> Figure:
    """All five pictures on one figure."""
    system, result = prepare(system), _single(result)
    figure = _new_figure() if figure is None else figure
    figure.set_size_inches(13, 7.5)
    figure.set_layout_engine("constrained")
    axes = figure.subplot_mosaic("RRRFFF;HHCCTT")
    error_against_radius(system, result, ax=axes["R"])
    frequency_response(system, result, ax=axes["F"])
    hankel_values(system, result.model.order, ax=axes["H"])
    convergence(result, ax=axes["C"])
    time_response(system, result, ax=axes["T"])
    figure.suptitle(
        f"{system.system.order} states reduced to {result.model.order}: certified worst case "
        f"{upper(result.bound)} (RMS {percent(result.relative_error)} of the output)"
    )
    return figure


def _new_figure() -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained")


def _axes(ax: Axes | None, title: str, xlabel: str, ylabel: str) -> Axes:
    ax = _new_figure().subplots() if ax is None else ax
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    return ax


def _faint(x: np.ndarray, y: np.ndarray, style: str, colour: str) -> Line2D:
    return Line2D(x, y, ls=style, c=colour, lw=0.6, alpha=0.25)


def _single(result: Reduction) -> Reduction:
    if not isinstance(result, Reduction):
        raise InputError(
            f"result is a {type(result).__name__}; pass the result of reduce or refine."
        )
    require_single("the result", result.model)
    return result


def _pair(system: System, model: System | Reduction) -> tuple[StateSpace, StateSpace]:
    system = system_of(system)
    model = matching_model(system, model.model if isinstance(model, Reduction) else model)
    require_single("the model", model)
    return system, model
