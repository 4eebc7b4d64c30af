"""Pictures of how small the error is, and how small it could be."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jdromor._ambiguity.ball import with_radius
from jdromor._errors import InputError
from jdromor._evaluation import evaluators, norms
from jdromor._evaluation.plants import is_stable, split_off
from jdromor._evaluation.prepared import System, system_of
from jdromor._linalg.arrays import to_host
from jdromor._reduction.headline import weighted
from jdromor._reduction.result import Reduction
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers
from jdromor.plots._operands import single, weighted_view
from jdromor.plots._style import ERROR, MODEL, OTHER, RIVAL, SYSTEM, labelled_axes

_ERROR = "mean squared error"
_MODELS = (
    ("jdromor", MODEL, "-"),
    ("truncation, nominal weight", RIVAL, "--"),
    ("truncation, no weight", OTHER, ":"),
)


def error_against_radius(
    system: System, result: Reduction, radii: Numbers | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the model's worst case as the ball grows, beside balanced truncation's.

    Args:
        system: The full system.
        result: The result of `reduce` or `refine`, for one ball.
        radii: The radii to draw, by default from 0 to twice that of the ball.
        ax: The axes to draw on, or None for a new figure.

    Returns:
        The axes.
    """
    (system, models), ball = weighted_view(system, result), result.ball
    if radii is None:
        radii = np.linspace(
            0, 2 * float(ball.radius) or np.sqrt(np.trace(ball.covariance)) or 1, 81
        )
    balls = with_radius(ball, radii)
    ax = labelled_axes(ax, "Worst case against radius", "radius", weighted(result, _ERROR))
    for model, (label, colour, style) in zip(models, _MODELS, strict=False):
        errors = evaluators.worst_case(system, model, balls).error
        ax.plot(balls.radius, errors, style, c=colour, label=label)
    ax.plot(ball.radius, result.bound, "o", c=MODEL, label=_name_of_bound(result))
    ax.plot(ball.radius, result.lower_bound, "^", c=SYSTEM, label="no model can do better")
    if ax.dataLim.ymax > 30 * result.bound > 0:
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.set_ylim(bottom=0)
        ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    ax.legend(fontsize="small")
    return ax


def error_against_order(results: Sequence[Reduction], *, ax: Axes | None = None) -> Axes:
    """Draw the bound and the lower bound at each order. The best worst case lies between them.

    Args:
        results: What `reduce` returns for a list of orders.
        ax: The axes to draw on, or None for a new figure.

    Returns:
        The axes.
    """
    if not isinstance(results, Sequence) or not results:
        raise InputError("results must be a list, such as reduce(system, ball, [4, 6, 8]) returns.")
    results = sorted(map(single, results), key=lambda one: one.model.order)
    orders = [one.model.order for one in results]
    ax = labelled_axes(ax, "Error against order", "order", weighted(results[0], _ERROR))
    curves = {}
    for name, label, colour, style in (
        ("truncation_bound", "worst case of balanced truncation", RIVAL, "s--"),
        ("bound", f"worst case: {_name_of_bound(results[0])}", MODEL, "o-"),
        ("lower_bound", "worst case: no model can do better", SYSTEM, "^-"),
        ("nominal_error", "error on ordinary inputs", OTHER, ".:"),
    ):
        curves[name] = np.array([getattr(one, name) for one in results], float)
        ax.plot(orders, curves[name], style, c=colour, label=label)
    ax.fill_between(orders, curves["lower_bound"], curves["bound"], color=MODEL, alpha=0.15, lw=0)
    ax.set_yscale("log" if curves["bound"].any() else "linear")
    ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="small")
    return ax


def hankel_values(system: System, order: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the leading Hankel singular values, with the chosen order marked.

    Args:
        system: The full system.
        order: The order to mark, if any.
        ax: The axes to draw on, or None for a new figure.

    Returns:
        The axes.
    """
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
    """Draw the best worst case so far at each step of the search, above the lower bound.

    Args:
        result: The result of `reduce` or `refine`, for one ball.
        ax: The axes to draw on, or None for a new figure.

    Returns:
        The axes.
    """
    ax = labelled_axes(ax, "Convergence", "step", "worst-case mean squared error")
    ax.plot(single(result).history, ".-", c=MODEL, label="best so far")
    if result.lmi is not None:
        ax.axhline(
            float(result.lmi.gamma), c=RIVAL, ls="--", label="guarantee of the paper's method"
        )
    if result.lower_bound > 0:
        ax.axhline(float(result.lower_bound), c=SYSTEM, ls=":", label="lower bound")
    ax.set_yscale("log" if result.bound > 0 else "linear")
    ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="small")
    return ax


def _name_of_bound(result: Reduction) -> str:
    return "certified bound" if result.certified else "estimate"
