"""Pictures of a reduction. Each is drawn on `ax`, or on a new figure, and returns its axes."""

import dataclasses

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jdromor._ambiguity.ball import is_white, with_radius
from jdromor._ambiguity.estimation import checked_log
from jdromor._errors import InputError
from jdromor._evaluation import evaluators, norms
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.plants import comparable, is_stable, split_off
from jdromor._evaluation.prepared import (
    Prepared,
    System,
    dense_form,
    prepare,
    prepared_from,
    subject_of,
    system_of,
)
from jdromor._evaluation.simulation import simulate
from jdromor._linalg.arrays import psd_factor, to_host
from jdromor._problems.posing import pose
from jdromor._problems.spectra import worst_spectrum
from jdromor._reduction.result import Reduction
from jdromor._reduction.truncation import balanced_truncation
from jdromor._rounding import percent, upper
from jdromor._systems import frequency
from jdromor._systems.state_space import StateSpace, require_single
from jdromor._types import Numbers

__all__ = [
    "convergence",
    "error_against_radius",
    "frequency_response",
    "hankel_values",
    "spectra",
    "summary",
    "time_response",
]

# Told apart with any colour vision.
_SYSTEM, _MODEL, _ERROR, _RIVAL, _OTHER = "0.25", "#0072B2", "#D55E00", "#E69F00", "#009E73"


def error_against_radius(
    system: System, result: Reduction, radii: Numbers | None = None, *, ax: Axes | None = None
) -> Axes:
    """The model's worst case as the ball grows, beside balanced truncation's."""
    (system, result), ball = _stable_view(system, result), result.ball
    if radii is None:
        radii = np.linspace(
            0, 2 * float(ball.radius) or np.sqrt(np.trace(ball.covariance)) or 1, 81
        )
    balls = with_radius(ball, radii)
    curves = [("jdromor", result.model, _MODEL, "-")]
    if result.start not in ("exact", "kept poles"):
        order = result.model.order
        weighted = pose(subject_of(system, "plots").analysis, ball, "plots")[0].truncation(order)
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
    ax.plot(ball.radius, result.bound, "o", c=_MODEL, label=_name_of_bound(result))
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
    responses = [frequency.Response(one) for one in _pair(system, model)]
    rates = frequency.grid_for(*responses)
    full, reduced = (one.at(rates) for one in responses)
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
    if isinstance(given := system_of(system), StateSpace) and not is_stable(given):
        system, split = split_off(system, "hankel_values")
        order = order and order - (split.kept.order if split and split.kept else 0)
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

    Without `inputs`, they are seeded Gaussian noise: at the worst covariance, and through the
    ball's filter, if `model` is a `Reduction`. For a continuous system, each row of `inputs` is
    held for `dt`.
    """
    result = model if isinstance(model, Reduction) else None
    system, model = pair = _pair(system, model)
    title, levels = "Time response", [np.zeros(system.n_outputs)] * 2
    if inputs is None:
        dt = system.dt or dt or frequency.plotting_period(model)
        noises = system.n_inputs if result is None else len(result.worst_covariance)
        inputs = np.random.default_rng(0).standard_normal((200, noises))
        inputs /= 1 if system.dt else np.sqrt(dt)
        if result is not None:
            title += " at the worst covariance"
            inputs = inputs @ psd_factor(to_host(result.worst_covariance)).T
            if (shaping := result.ball.filter) is not None:
                inputs = simulate(shaping, inputs, dt=shaping.dt or dt)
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


def spectra(
    system: System, result: Reduction, samples: Numbers | None = None, *, ax: Axes | None = None
) -> Axes:
    """The nominal and the worst input spectrum, and a log's, over the gain of the error.

    Each spectrum is summed over the inputs, in units of their nominal mean power.
    """
    system, result = _stable_view(system, result)
    worst = worst_spectrum(system, result.model, result.ball)
    rates, dt = worst.frequencies, result.model.dt
    nominal, densities = (np.einsum("kii->ki", one).real for one in (worst.nominal, worst.density))
    powers = np.trapezoid(nominal, rates, axis=0) / np.ptp(rates) if dt else nominal.max(axis=0)
    scales = 1 / np.where(powers > 0, powers, densities.max() or 1)
    ax = _axes(ax, "Input spectra", "frequency (rad per unit time)", "relative spectral density")
    if samples is not None and dt:
        angles, measured = _periodogram(samples, len(scales))
        ax.plot(angles / dt, measured @ scales, c="0.55", lw=0.8, label="log")
    ax.plot(rates, nominal @ scales, c=_MODEL, label="nominal")
    ax.plot(rates, densities @ scales, "--", c=_ERROR, label="worst")
    if worst.tone_power.any():
        ax.axvline(max(worst.tone_frequency, rates[0]), c=_ERROR, ls=":", label="worst tone")
    ax.set(xscale="log", yscale="log" if densities.any() else "linear")
    gain = np.linalg.norm(worst.error_response / np.sqrt(scales), 2, axis=(1, 2))
    under = ax.twinx()
    shading = under.fill_between(rates, gain, color=_OTHER, alpha=0.18, lw=0)
    under.set(ylabel="gain of the error", yscale="log" if gain.any() else "linear")
    ax.set(zorder=under.get_zorder() + 1, facecolor="none")
    lines, labels = ax.get_legend_handles_labels()
    ax.legend([*lines, shading], [*labels, "gain of the error"], fontsize="small")
    return ax


def _periodogram(samples: Numbers, inputs: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.signal import welch

    log = checked_log(samples)
    if log.shape[1] != inputs:
        raise InputError(
            f"samples has {log.shape[1]} columns; give one for each of {inputs} inputs."
        )
    length = min(max(len(log) // 8, 8), 4096)
    cycles, one_sided = welch(log - log.mean(axis=0), nperseg=length, detrend=False, axis=0)
    return 2 * np.pi * cycles[1:-1], one_sided[1:-1] / 2


def summary(
    system: System,
    result: Reduction,
    *,
    samples: Numbers | None = None,
    figure: Figure | None = None,
) -> Figure:
    """All the pictures on one figure. The spectra are among them if the inputs are not white."""
    title = f"{system_of(system).order:,} states reduced to {_single(result).model.order}: "
    title += "certified worst case" if result.certified else "estimated worst case"
    title += f" {upper(result.bound)} (RMS {percent(result.relative_error)} of the output)"
    title += ", for the stable part" * bool(len(result.kept_poles))
    system, result = _stable_view(system, result)
    figure = _new_figure() if figure is None else figure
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


def _name_of_bound(result: Reduction) -> str:
    return "certified bound" if result.certified else "estimate"


def _stable_view(system: System, result: Reduction) -> tuple[Prepared, Reduction]:
    """Without the kept poles, and with the stand-in that the result was certified on."""
    system, model = comparable(system, _single(result).model, "plots", result._kept is not None)
    prepared = prepare(system)
    if prepared.system is not dense_form(prepared):
        prepared = prepared_from(subject_of(prepared, "plots"))
    return prepared, dataclasses.replace(result, model=model, _kept=None)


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
    """Without the unstable poles of a result, which cancel."""
    if isinstance(model, Reduction):
        system, model = comparable(system, model.model, "plots", model._kept is not None)
    model = matching_model(system_of(system), model)
    require_single("the model", model)
    return dense_form(system), model
