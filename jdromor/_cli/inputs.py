"""From arguments to a ball."""

import math
import warnings
from argparse import Namespace
from typing import NamedTuple

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall, require_inputs
from jdromor._ambiguity.estimation import checked_log, correlation_in
from jdromor._errors import InputError, Notice, notify
from jdromor._io.load_matrix import read_covariance
from jdromor._io.logs.load import Log, read_log
from jdromor._io.models.load import open_model
from jdromor._systems.assemble import UNKNOWN_PERIOD, leaves_open
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers


class Inputs(NamedTuple):
    ball: WassersteinBall
    samples: np.ndarray | None = None
    period: float = 1.0  # for which a continuous system holds each sample
    uncovered: str | None = None  # why the ball does not hold the log's process, and the remedy


def read_inputs(
    arguments: Namespace, system: StateSpace | SparseSystem, radius: Numbers | None
) -> Inputs:
    found = (_described if arguments.samples is None else _from_log)(arguments, system)
    ball = found.ball
    mean: Numbers | None = ball.mean
    if radius is None and arguments.samples is None:
        notify("no --radius was given, so the covariance is taken as exactly known.")
    if arguments.mean is not None:
        mean = None if arguments.mean == [0] else arguments.mean
    radius = ball.radius if radius is None else radius
    ball = WassersteinBall(
        ball.covariance, radius, mean=mean, filter=ball.filter, correlated=ball.correlated
    )
    return found._replace(ball=ball)


def _described(arguments: Namespace, system: StateSpace | SparseSystem) -> Inputs:
    for option in ("columns", "confidence", "sample_period"):
        if getattr(arguments, option) is not None:
            raise InputError(f"--{option.replace('_', '-')} describes a log; add --samples LOG.")
    shaping = None if arguments.filter is None else _read_filter(arguments, system.dt)
    if arguments.band is not None:
        from jdromor._ambiguity.band import band_filter

        shaping = band_filter(arguments.band[0], arguments.band[1], system.dt)
    for_each_input = shaping is None or shaping.n_inputs == shaping.n_outputs == 1
    covariance = np.eye(shaping.n_inputs if shaping and not for_each_input else system.n_inputs)
    if arguments.covariance is not None:
        covariance = read_covariance(
            arguments.covariance, arguments.decimal, arguments.sheet, len(covariance)
        )
    elif arguments.sheet is not None:
        raise InputError(
            "--sheet chooses within the file of --samples or --covariance; add one. For the "
            "model's sheets, use --names."
        )
    if for_each_input:
        require_inputs(len(covariance), system.n_inputs)
    return Inputs(WassersteinBall(covariance, 0, filter=shaping, correlated=arguments.correlated))


def _read_filter(arguments: Namespace, dt: float) -> StateSpace:
    source = open_model(arguments.filter, decimal=arguments.decimal)
    if source.is_reduction:
        if (saved := source.reduction().ball.filter) is None:
            raise InputError(
                f"{arguments.filter} is a result whose ball has no filter. Give a filter's A, B, "
                "C and D, or leave out --filter."
            )
        return saved
    stated = source.stated_period()
    if stated is None and arguments.discretize:  # it could be meant for either domain
        shaping = source.system(None)
        stated = UNKNOWN_PERIOD if shaping.dt else 0.0
    shaping = source.system(dt if leaves_open(stated, dt) else stated)
    if shaping.dt or not arguments.discretize:
        return shaping
    notify("the filter is continuous, so its noise is held for the same period as the input.")
    return shaping.discretize(dt)


def _from_log(arguments: Namespace, system: StateSpace | SparseSystem) -> Inputs:
    if arguments.filter or arguments.band:
        raise InputError(
            "--samples fits its own filter to the log. Leave out --filter or --band, or describe "
            "the filter's noise with --covariance and --radius."
        )
    log, period = _read_log(arguments, system), arguments.sample_period
    confidence = 0.95 if arguments.confidence is None else arguments.confidence
    step = f"{period or log.period:g}" if period or log.period else "H"
    evidence, remedy = correlation_in(checked_log(log.samples)), "Pass --correlated"
    if arguments.correlated and not system.dt:
        raise InputError(
            "a ball that is fitted to a log is discrete, and the system is continuous. Pass "
            f"--discretize {step}, with the log's period."
        )
    left_to_us = not arguments.independent and arguments.radius is None and system.dt > 0
    if arguments.correlated or (evidence and left_to_us):
        try:
            ball = WassersteinBall.from_samples(log.samples, confidence, correlated=True)
        except InputError as obstacle:
            if arguments.correlated:
                raise
            remedy = f"No correlated ball could be fitted: {str(obstacle).rstrip('.')}"
        else:
            if not arguments.correlated:
                notify(
                    f"the log is correlated in time ({evidence}), so the ball is a correlated "
                    "one, with a fitted filter. --independent overrides that."
                )
            return Inputs(ball, log.samples)

    with warnings.catch_warnings(action="ignore", category=Notice):  # the next one says more
        ball = WassersteinBall.from_samples(log.samples, confidence)
    if not system.dt:
        remedy = f"Pass --discretize {step}"
    uncovered = evidence and (
        f"the samples are correlated in time ({evidence}), but this ball holds only inputs that "
        f"are independent from step to step. {remedy}"
    )
    if uncovered:
        notify(f"the bound is no guarantee for this log: {uncovered}.")
    if system.dt:
        return Inputs(ball, log.samples, uncovered=uncovered)
    uncovered = f"the system is continuous, so the ball holds white noise, not samples. {remedy}"
    return Inputs(
        _as_intensity(ball, period, step), log.samples, period or log.period or 1.0, uncovered
    )


def _read_log(arguments: Namespace, system: StateSpace | SparseSystem) -> Log:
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
            f"{system.n_inputs} inputs. Pick the columns with --columns, by name or by number from "
            "1, or the system's inputs with --inputs."
        )
    assumed = system.dt or arguments.sample_period
    for stated in (arguments.sample_period, log.period):
        if stated and assumed and not math.isclose(stated, assumed, rel_tol=0.01):
            notify(f"the log's time step is {stated:g}, but each row is taken to last {assumed:g}.")
    return log


def _as_intensity(ball: WassersteinBall, period: float | None, step: str) -> WassersteinBall:
    if period is None:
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
