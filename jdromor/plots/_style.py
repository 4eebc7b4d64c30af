"""The colours and axes that all pictures share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Told apart with any colour vision.
SYSTEM, MODEL, ERROR, RIVAL, OTHER = "0.25", "#0072B2", "#D55E00", "#E69F00", "#009E73"


def new_figure() -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained")


def labelled_axes(ax: Axes | None, title: str, xlabel: str, ylabel: str) -> Axes:
    ax = new_figure().subplots() if ax is None else ax
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    return ax
