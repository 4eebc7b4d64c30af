"""The colours and axes that all pictures share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Told apart with any colour vision.
SYSTEM, MODEL, ERROR, RIVAL, OTHER = "0.25", "#0072B2", "#D55E00", "#E69F00", "#009E73"


def new_figure(figure: Figure | None = None, inches: tuple[float, float] | None = None) -> Figure:
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    figure.set_layout_engine("constrained")
    if inches:
        figure.set_size_inches(inches)
    return figure


def draw_pair(ax: Axes, x: np.ndarray, *curves: np.ndarray) -> None:
    """Draw a curve of the system, the same curve of the model, and perhaps their error."""
    styles = ("system", SYSTEM, "-"), ("model", MODEL, "--"), ("error", ERROR, "-")
    for y, (label, colour, style) in zip(curves, styles, strict=False):
        ax.plot(x, y, style, c=colour, lw=0.9 if label == "error" else 1.2, label=label)


def labelled_axes(ax: Axes | None, title: str, xlabel: str, ylabel: str) -> Axes:
    ax = new_figure().subplots() if ax is None else ax
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    return ax
