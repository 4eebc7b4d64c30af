"""Pictures over frequency and time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jdromor._certify.spectra import worst_spectrum
from jdromor._errors import InputError
from jdromor._evaluation.prepared import System
from jdromor._evaluation.simulation import simulate
from jdromor._linalg.arrays import psd_factor, to_host
from jdromor._reduction.result import Reduction
from jdromor._systems import frequency
from jdromor._types import Numbers
from jdromor.plots._operands import log_for, stable_pair, weighted_view
from jdromor.plots._style import ERROR, MODEL, OTHER, SYSTEM, draw_pair, labelled_axes


def frequency_response(
    system: System, model: System | Reduction, *, ax: Axes | None = None
) -> Axes:
    """Draw the singular values of system, model and error. All but the largest are faint.

    Args:
        system: The full system.
        model: A model of it, or a `Reduction`, whose kept poles are then left out of both.
        ax: The axes to draw on, or None for a new figure.

    Returns:
        The axes.
    """
    responses = [frequency.Response(one) for one in stable_pair(system, model)]
    rates = frequency.grid_for(*responses)
    full, reduced = (one.at(rates) for one in responses)
    ax = labelled_axes(ax, "Frequency response", "frequency (rad per unit time)", "singular values")
    values = np.linalg.svd([full, reduced, full - reduced], compute_uv=False)[..., :6]
    draw_pair(ax, rates, *values[..., 0])
    for curves, colour in zip(values, (SYSTEM, MODEL, ERROR), strict=True):
        for curve in curves.T[1:]:  # they must not set the limits: some are rounding error
            ax.add_artist(Line2D(rates, curve, c=colour, lw=0.6, alpha=0.25))
    ax.set(xscale="log", yscale="log" if full.any() else "linear")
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
    """Draw one output of the system and of the model, and their difference.

    Args:
        system: The full system.
        model: A model of it, or a `Reduction`, whose kept poles are then left out of both.
        inputs: An array of shape (time, inputs). By default they are seeded Gaussian noise. For a
            `Reduction` that has the worst covariance, and passes through the ball's filter.
        dt: For a continuous system, the period for which each row of `inputs` is held.
        output: The output to draw, counted from 0; by default the largest.
        ax: The axes to draw on, or None for a new figure.

    Returns:
        The axes.
    """
    result = model if isinstance(model, Reduction) else None
    system, model = pair = stable_pair(system, model)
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
    ax = labelled_axes(ax, title, "time", f"output {output + 1} of {system.n_outputs}")
    draw_pair(ax, time, full[:, output], reduced[:, output], (full - reduced)[:, output])
    ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    ax.margins(y=0.2)
    ax.legend(fontsize="small", ncols=3, loc="upper center")
    return ax


def spectra(
    system: System, result: Reduction, samples: Numbers | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the nominal and the worst input spectrum, and a log's, over the gain of the error.

    Each spectrum is summed over the inputs, in units of their nominal mean power.

    Args:
        system: The full system.
        result: The result of `reduce` or `refine`, for one ball.
        samples: A log of the inputs of a discrete system, of shape (time, inputs).
        ax: The axes to draw on, or None for a new figure.

    Returns:
        The axes.
    """
    system, (model, *_) = weighted_view(system, result)
    worst = worst_spectrum(system, model, result.ball)
    rates, dt = worst.frequencies, result.model.dt
    nominal, densities = (np.einsum("kii->ki", one).real for one in (worst.nominal, worst.density))
    powers = np.trapezoid(nominal, rates, axis=0) / np.ptp(rates) if dt else nominal.max(axis=0)
    scales = 1 / np.where(powers > 0, powers, densities.max() or 1)
    ax = labelled_axes(
        ax, "Input spectra", "frequency (rad per unit time)", "relative spectral density"
    )
    if samples is not None and dt:
        angles, measured = _periodogram(samples, len(scales))
        ax.plot(angles / dt, measured @ scales, c="0.55", lw=0.8, label="log")
    ax.plot(rates, nominal @ scales, c=MODEL, label="nominal")
    ax.plot(rates, densities @ scales, "--", c=ERROR, label="worst")
    if worst.tone_power.any():
        ax.axvline(max(worst.tone_frequency, rates[0]), c=ERROR, ls=":", label="worst tone")
    ax.set(xscale="log", yscale="log" if densities.any() else "linear")
    gain = np.linalg.norm(worst.error_response / np.sqrt(scales), 2, axis=(1, 2))
    under = ax.twinx()
    shading = under.fill_between(rates, gain, color=OTHER, alpha=0.18, lw=0)
    under.set(ylabel="gain of the error", yscale="log" if gain.any() else "linear")
    ax.set(zorder=under.get_zorder() + 1, facecolor="none")
    lines, labels = ax.get_legend_handles_labels()
    ax.legend([*lines, shading], [*labels, "gain of the error"], fontsize="small")
    return ax


def _periodogram(samples: Numbers, inputs: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.signal import welch

    log = log_for(samples, inputs)
    length = min(max(len(log) // 8, 8), 4096)
    cycles, one_sided = welch(log - log.mean(axis=0), nperseg=length, detrend=False, axis=0)
    return 2 * np.pi * cycles[1:-1], one_sided[1:-1] / 2
