"""Pictures of a reduction. Each is drawn on `ax`, or on a new figure, and returns its axes."""

from jdromor.plots._bounds import convergence, error_against_radius, hankel_values
from jdromor.plots._responses import frequency_response, spectra, time_response
from jdromor.plots._summary import summary

__all__ = [
    "convergence",
    "error_against_radius",
    "frequency_response",
    "hankel_values",
    "spectra",
    "summary",
    "time_response",
]
