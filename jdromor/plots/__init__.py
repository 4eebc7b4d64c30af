"""Pictures of a reduction.

A picture of one panel is drawn on `ax`, or on a new figure, and returns its axes. One of several
panels is drawn on `figure`, or on a new one, and returns it.
"""

from jdromor.plots._bounds import (
    convergence,
    error_against_order,
    error_against_radius,
    hankel_values,
)
from jdromor.plots._channels import bode, step_response
from jdromor.plots._responses import frequency_response, spectra, time_response
from jdromor.plots._summary import summary

__all__ = [
    "bode",
    "convergence",
    "error_against_order",
    "error_against_radius",
    "frequency_response",
    "hankel_values",
    "spectra",
    "step_response",
    "summary",
    "time_response",
]
