"""From arguments to a system and a ball."""

import contextlib
import math
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall, require_inputs
from jdromor._errors import InputError, notify
from jdromor._io.covariances import read_covariance
from jdromor._io.load import open_model
from jdromor._io.logs import read_log
from jdromor._io.model_file import ModelFile
from jdromor._limits import set_max_states
from jdromor._systems.state_space import StateSpace, require_single
from jdromor._types import Numbers


def read_system(arguments: Namespace) -> StateSpace:
    set_max_states(arguments.max_states)
    names = _as_mapping(arguments.names)
    source = open_model(arguments.model, arguments.variable, arguments.decimal, names)
    dt = arguments.dt
    if arguments.discretize and dt is None and source.stated_period() is None:
        dt = 0.0
    system = source.system(dt, arguments.states_as_outputs)
    require_single(arguments.model, system)
    return system.discretize(arguments.discretize) if arguments.discretize else system


def open_reduced(arguments: Namespace) -> ModelFile:
    names = _as_mapping(arguments.reduced_names)
    return open_model(arguments.reduced, arguments.reduced_variable, arguments.decimal, names)


@contextlib.contextmanager
def advising_on_reduced() -> Iterator[None]:
    """The readers advise --names and --variable, but those options are for MODEL."""

    def reworded(message: object) -> str:
        return re.sub(r"(?<= --)(?=names |variable )", "reduced-", str(message))

    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        raise InputError(reworded(error)) from error
    finally:
        for warning in caught:
            notify(reworded(warning.message))


def _as_mapping(pairs: list[tuple[str, str]] | None) -> dict[str, str]:
    names: dict[str, str] = {}
    for role, name in pairs or ():
        if names.setdefault(role, name) != name:
            raise InputError(f"{role} is named both {names[role]!r} and {name!r}. Keep one.")
    return names


def read_ball(arguments: Namespace, system: StateSpace, radius: Numbers | None) -> WassersteinBall:
    mean = None
    if arguments.samples is not None:
        estimated = _ball_from_log(arguments, system)
        covariance, mean = np.asarray(estimated.covariance), estimated.mean
        radius = estimated.radius if radius is None else radius
    else:
        for option in ("columns", "confidence", "sample_period"):
            if getattr(arguments, option) is not None:
                raise InputError(
                    f"--{option.replace('_', '-')} describes a log; add --samples LOG."
                )
        covariance = np.eye(system.n_inputs)
        if arguments.covariance is not None:
            covariance = read_covariance(arguments.covariance, arguments.decimal, arguments.sheet)
        elif arguments.sheet is not None:
            raise InputError(
                "--sheet chooses within the file of --samples or --covariance; add one. For the "
                "model's sheets, use --names."
            )
        if radius is None:
            notify("no --radius was given, so the covariance is taken as exactly known.")
            radius = 0.0
    if covariance.shape[0] == covariance.shape[1]:
        require_inputs(len(covariance), system.n_inputs)
    if arguments.mean is not None:
        mean = None if arguments.mean == [0] else arguments.mean
    return WassersteinBall(covariance, radius, mean=mean)


def _ball_from_log(arguments: Namespace, system: StateSpace) -> WassersteinBall:
    log = read_log(arguments.samples, arguments.columns, arguments.decimal, arguments.sheet)
    if log.gap_notice:
        notify(log.gap_notice)
    if len(log.samples) == system.n_inputs < log.samples.shape[1]:
        raise InputError(
            f"{arguments.samples} has {len(log.samples)} rows of {log.samples.shape[1]} values. Is "
            "it transposed? Save it with one row per time step."
        )
    if log.samples.shape[1] != system.n_inputs:
        raise InputError(
            f"{arguments.samples} gives {log.samples.shape[1]} input columns, but the system has "
            f"{system.n_inputs} inputs. Pick them with --columns, by name or by number from 1."
        )
    confidence = 0.95 if arguments.confidence is None else arguments.confidence
    ball = WassersteinBall.from_samples(log.samples, confidence)
    period = arguments.sample_period
    assumed = system.dt or period
    for stated in (period, log.period):
        if stated and assumed and not math.isclose(stated, assumed, rel_tol=0.01):
            notify(f"the log's time step is {stated:g}, but each row is taken to last {assumed:g}.")
    if system.dt > 0:
        return ball
    if period is None:
        step = "H" if not log.period else f"{log.period:g}"
        notify(
            "the system is continuous, so the log's covariance is taken as a noise intensity, "
            f"which is right only for a sample period of 1. Pass --sample-period {step} to convert "
            f"it, or --discretize {step} for inputs that are held between samples."
        )
        return ball
    # Samples of covariance Q held for a time h act, at low frequency, like noise of intensity hQ.
    return WassersteinBall(
        np.asarray(ball.covariance) * period, float(ball.radius) * period**0.5, mean=ball.mean
    )
