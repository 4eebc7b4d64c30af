"""A filter that confines the inputs to a band of frequencies."""

import math

import scipy.signal

from jdromor._errors import InputError
from jdromor._systems.foreign import as_state_space
from jdromor._systems.matrices import as_it_stands
from jdromor._systems.state_space import StateSpace

# The gain falls to a sixteenth at twice the upper edge, and at half of the lower one.
_POLES_PER_EDGE = 4


def band_filter(low: float, high: float, dt: float) -> StateSpace:
    """Return a Butterworth filter of gain 1 between two frequencies, and of 1/√2 at them.

    Args:
        low: The lower edge in Hz, or 0 for a low-pass filter.
        high: The upper edge in Hz. In discrete time, half the sampling rate gives a high-pass one.
        dt: The sampling period in seconds, or 0 for continuous time.
    """
    nyquist = 0.5 / dt if dt else math.inf
    if not 0 <= low < high:
        raise InputError(f"the band is {low:g},{high:g}; give LOW,HIGH with 0 ≤ LOW < HIGH.")
    to_the_top = math.isclose(high, nyquist, rel_tol=1e-5)  # as the message below rounds it
    if low >= nyquist or (high > nyquist and not to_the_top):
        raise InputError(
            f"the band ends at {high:g} Hz, but a system that is sampled at dt={dt:g} has no "
            f"frequency above {nyquist:g} Hz. End the band there or below, or sample more often."
        )
    if to_the_top and not low:
        raise InputError(f"the band holds every frequency up to {nyquist:g} Hz; leave it out.")
    scale = 1 / nyquist if dt else 2 * math.pi
    kind = "highpass" if to_the_top else "bandpass" if low else "lowpass"
    edges = {"highpass": low * scale, "lowpass": high * scale}.get(
        kind, [low * scale, high * scale]
    )
    roots = scipy.signal.butter(_POLES_PER_EDGE, edges, kind, analog=not dt, output="zpk")
    # The filter is its float64 matrices, so that a saved result holds the very ball of its bound.
    return as_it_stands(
        as_state_space(scipy.signal.ZerosPolesGain(*roots, **({"dt": dt} if dt else {})))
    )
