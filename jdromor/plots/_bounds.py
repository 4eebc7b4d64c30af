"""Pictures of how small the error is, and how small it could be."""

import numpy as np
from matplotlib.axes import Axes

from jdromor._ambiguity.ball import with_radius
from jdromor._certify.posing import pose
from jdromor._evaluation import evaluators, norms
from jdromor._evaluation.plants import is_stable, split_off
from jdromor._evaluation.prepared import (
    System,
    full_order_model,
    system_of,
)
from jdromor._linalg.arrays import to_host
from jdromor._reduction.result import Reduction
from jdromor._reduction.truncation import balanced_truncation
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers
from jdromor.plots._operands import single, stable_view
from jdromor.plots._style import ERROR, MODEL, OTHER, RIVAL, SYSTEM, labelled_axes


def error_against_radius(
    system: System, result: Reduction, radii: Numbers | None = None, *, ax: Axes | None = None
) -> Axes:
    """The model's worst case as the ball grows, beside balanced truncation's."""
    (system, result), ball = stable_view(system, result), result.ball
    if radii is None:
        radii = np.linspace(
            0, 2 * float(ball.radius) or np.sqrt(np.trace(ball.covariance)) or 1, 81
        )
    balls = with_radius(ball, radii)
    curves = [("jdromor", result.model, MODEL, "-")]
    if result.start not in ("exact", "kept poles"):
        order = result.model.order
        weighted = pose(full_order_model(system, "plots"), ball, "plots")[0].truncation(order)
        curves.append(("truncation, nominal weight", weighted, RIVAL, "--"))
        curves.append(("truncation, no weight", balanced_truncation(system, order), OTHER, ":"))
    ax = labelled_axes(ax, "Worst case against radius", "radius", "mean squared error")
    for label, model, colour, style in curves:
        ax.plot(
            balls.radius,
            evaluators.worst_case(system, model, balls).error,
            style,
            c=colour,
            label=label,
        )
    ax.plot(ball.radius, result.bound, "o", c=MODEL, label=_name_of_bound(result))
    ax.plot(ball.radius, result.lower_bound, "^", c=SYSTEM, label="no model can do better")
    if ax.dataLim.ymax > 30 * result.bound > 0:
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.set_ylim(bottom=0)
        ax.ticklabel_format(axis="y", scilimits=(-2, 3))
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
    ax = labelled_axes(ax, "Hankel singular values", "index", "value")
    ax.plot(index[:kept], values[:kept], ".", c=MODEL)
    ax.plot(index[kept:], values[kept:], ".", c="0.6")
    ax.set_yscale("log" if len(values) else "linear")
    ax.locator_params(axis="x", integer=True)
    if order is not None:
        ax.axvline(order + 0.5, c=ERROR, lw=1, label=f"order {order}")
        ax.legend(fontsize="small")
    return ax


def convergence(result: Reduction, *, ax: Axes | None = None) -> Axes:
    """The best worst case so far along the path to the model, between γ and the lower bound."""
    ax = labelled_axes(ax, "Convergence", "step", "worst-case mean squared error")
    ax.plot(single(result).history, ".-", c=MODEL, label="best so far")
    if result.lmi is not None:
        ax.axhline(float(result.lmi.gamma), c=RIVAL, ls="--", label="LMI stage γ")
    if result.lower_bound > 0:
        ax.axhline(float(result.lower_bound), c=SYSTEM, ls=":", label="lower bound")
    ax.set_yscale("log" if result.bound > 0 else "linear")
    ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="small")
    return ax


def _name_of_bound(result: Reduction) -> str:
    return "certified bound" if result.certified else "estimate"
