"""The four commands."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

import jdromor as jd
from jdromor import _checks
from jdromor._cli import facts as json_facts
from jdromor._cli import report
from jdromor._cli.console import Console
from jdromor._cli.inputs import Inputs, read_inputs
from jdromor._cli.log_tolerance import within_tolerance_on_log
from jdromor._cli.systems import by_best_route, read_reduced, read_system, with_channels
from jdromor._errors import InputError, notify
from jdromor._evaluation.plants import split_off
from jdromor._evaluation.prepared import System, full_order_model
from jdromor._io import paths, record
from jdromor._io.formats import binary
from jdromor._io.save import write_record
from jdromor._limits import max_states
from jdromor._linalg.arrays import to_host
from jdromor._reduction.comparison import Comparison, Replay
from jdromor._reduction.modal import in_modal_form
from jdromor._rounding import upper
from jdromor._systems.periods import describe_time
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.splitting import classify_poles, live_order
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_SLACK_FOR_A_LOG = 0.1
_PASSED_ON = "effort keep_feedthrough keep_unstable match_dc output_weights slack"


def _demo(arguments: Namespace, console: Console) -> None:
    system, ball = jd.paper_example()
    files = _checked_files(arguments, [2])
    result = jd.reduce(system, ball, 2, progress=console.progress)
    _deliver(report.Setting(system, Inputs(ball)), system, [result], files, arguments, console)


def _reduce(arguments: Namespace, console: Console) -> None:
    console.progress("reading")
    given = with_channels(read_system(arguments), arguments)
    inputs = read_inputs(arguments, given, arguments.radius)
    orders = [_checks.order_within(one, given.order) for one in arguments.order or ()]
    files = _checked_files(arguments, orders)
    if arguments.slack is None:
        arguments.slack = _SLACK_FOR_A_LOG if arguments.samples else 0.0
    options = {name: getattr(arguments, name) for name in _PASSED_ON.split()}
    options["progress"] = console.progress

    def work(system: System) -> tuple[System, list[jd.Reduction]]:
        if (arguments.plot or arguments.samples or arguments.modal) and not arguments.keep_unstable:
            system = jd.prepare(system)  # they share the analysis

        def design(tolerance: float) -> jd.Reduction:
            return jd.reduce(system, inputs.ball, tolerance=tolerance, **options)

        def replayed(result: jd.Reduction) -> float:
            assert inputs.samples is not None
            return (
                Comparison.of(system, result).replay(inputs.samples, inputs.period).relative_error
            )

        if orders:
            results = jd.reduce(system, inputs.ball, orders, **options)
        elif inputs.samples is None:
            results = [design(arguments.tolerance)]
        else:
            results = [within_tolerance_on_log(design, replayed, arguments.tolerance)]
        return system, [in_modal_form(system, one) if arguments.modal else one for one in results]

    system, results = by_best_route(given, arguments, console.progress, work)
    setting = report.Setting(given, inputs, arguments.inputs, arguments.outputs)
    _deliver(setting, system, results, files, arguments, console)


def _checked_files(arguments: Namespace, orders: list[int]) -> list[Path]:
    """Check that the results can be written. Return a file for each order, if they are saved."""
    given = map(vars(arguments).get, ("model", "covariance", "samples", "filter"))
    inputs = [paths.as_path(name) for name in given if name]
    for name, suffixes in ((arguments.output, binary.SUFFIXES), (arguments.plot, _PLOT_SUFFIXES)):
        if name is not None:
            paths.check_output(paths.as_path(name), suffixes, inputs)
    files = [paths.as_path(arguments.output)] if arguments.output else []
    if files and len(orders) > 1:
        files = [files[0].with_stem(f"{files[0].stem}-{order}") for order in orders]
        for file in files:
            paths.check_output(file, binary.SUFFIXES, inputs)
    return files


def _deliver(
    setting: report.Setting,
    system: System,
    results: list[jd.Reduction],
    files: list[Path],
    arguments: Namespace,
    console: Console,
) -> None:
    replays: list[Replay] = []
    log, period = setting.inputs.samples, setting.inputs.period
    try:
        for file, result in zip(files, results, strict=False):
            write_record(file, record.reduction_record(result) | setting.channels())
        if log is not None:
            console.progress("replaying the log")
            replays = [Comparison.of(system, one).replay(log, period) for one in results]
        if arguments.plot:
            console.progress("drawing")
            _draw(paths.as_path(arguments.plot), system, results, log, replays)
    finally:  # a full disk must not cost the result too
        facts = json_facts.of_reductions(setting, results, replays)
        console.result(facts, report.reduction_text(setting, results, replays))
    for name in filter(None, (*files, arguments.plot)):
        console.say(f"wrote {name}")


def _draw(
    path: Path, system: System, results: list[jd.Reduction], log: Numbers | None, met: list[Replay]
) -> None:
    from matplotlib.figure import Figure

    from jdromor.plots._summary import draw_summary

    figure = Figure((8, 5), layout="constrained")
    if len(results) > 1:
        jd.plots.error_against_order(results, ax=figure.subplots())
    else:
        draw_summary(system, results[0], log, met[0] if met else None, figure)
    with paths.writing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=110)


def _evaluate(arguments: Namespace, console: Console) -> None:
    system = read_system(arguments)
    model, saved = read_reduced(arguments, system.dt)
    system = with_channels(system, arguments)
    if system.dt == 0 and model.dt > 0:
        if saved is None:
            raise InputError(
                f"dt differs: {arguments.model} is continuous, and {arguments.reduced} is "
                f"{describe_time(model.dt)}. Pass --discretize {model.dt:g}."
            )
        notify(f"{arguments.model} is sampled by zero-order hold at the model's dt={model.dt:g}.")
        system = system.discretize(model.dt)
    inputs, weights = _inputs_to_evaluate(arguments, system, saved), arguments.output_weights
    if saved is not None:
        arguments.keep_unstable |= saved._kept is not None
        weights = weights or saved.output_weights
    keep, ball = arguments.keep_unstable, inputs.ball
    options = {"keep_unstable": keep, "progress": console.progress, "output_weights": weights}

    def work(system: System) -> tuple[System, jd.Evaluation]:
        console.progress("certifying")
        return system, jd.evaluate(system, model, ball, **options)

    routed, found = by_best_route(system, arguments, console.progress, work)
    recheck, verdict, replay = {}, "", None
    if saved is not None and ball is saved.ball and not arguments.output_weights:
        allowed = saved.bound * (1 + 1e-7)
        if isinstance(system, SparseSystem) and allowed < found.bound < 1.01 * allowed:
            # The saved bound may have had a smaller remainder than this one.
            fits = system._dense_order <= max_states() and not arguments.sparse
            _, found = work(system.to_dense() if fits else jd.prepare(system, accuracy=1e-11))
        holds = bool(found.bound <= allowed)
        recheck = {"saved_bound": saved.bound, "saved_bound_holds": holds}
        verdict = "is confirmed" if holds else "does NOT hold for this system and model"
        verdict = f"\n\nThe saved {report.noun(found)}, {upper(float(saved.bound))}, {verdict}."
    if inputs.samples is not None:
        console.progress("replaying the log")
        replay = Comparison(routed, model, ball, found, keep).replay(inputs.samples, inputs.period)
    setting = report.Setting(system, inputs, arguments.inputs, arguments.outputs)
    facts = json_facts.of_evaluation(setting, found, replay) | recheck
    console.result(facts, report.evaluation_text(setting, found, replay) + verdict)
    if not recheck.get("saved_bound_holds", True):
        raise SystemExit(1)


def _inputs_to_evaluate(
    arguments: Namespace, system: StateSpace | SparseSystem, saved: jd.Reduction | None
) -> Inputs:
    described = [arguments.covariance, arguments.mean, arguments.filter, arguments.band]
    if arguments.radius is None and arguments.samples is None:
        kind = arguments.correlated or arguments.independent
        if saved is None or kind or any(one is not None for one in described):
            raise InputError("no radius was given. Pass --radius RHO[,RHO...], or --samples LOG.")
        return Inputs(saved.ball)
    inputs = read_inputs(arguments, system, arguments.radius)
    if saved is None or arguments.samples is not None:
        return inputs
    made_for, name = saved.ball, arguments.reduced
    if arguments.covariance is None and not np.array_equal(
        made_for.covariance, inputs.ball.covariance
    ):
        notify(
            "the nominal covariance is the identity, not the one that the model was made for. "
            f"To use that one, pass --covariance {name}."
        )
    if arguments.mean is None and made_for.mean is not None:
        mean = ",".join(f"{value:.6g}" for value in np.asarray(made_for.mean))
        notify(f"the input mean is zero, but the model was made for --mean {mean}.")
    if inputs.ball.filter is None and made_for.filter is not None:
        notify(f"the input has no filter, but the model was made for --filter {name}.")
    if made_for.correlated and not (arguments.correlated or arguments.independent):
        notify("the inputs are independent, but the model was made for --correlated ones.")
    return inputs


def _info(arguments: Namespace, console: Console) -> None:
    # Only dense work finds the stability margin.
    system = with_channels(read_system(arguments, prefer_sparse=False), arguments)
    facts = json_facts.of_system(system)
    rows = [("Size", report.sizes(system)), ("Time domain", describe_time(system.dt))]
    stable_part: System | None = system
    if isinstance(system, SparseSystem):
        stable_part = jd.prepare(system, progress=console.progress)
        doubt = full_order_model(stable_part, "info").unproved
        facts |= {"stable": None if doubt else True, "stability_margin": None}
        rows += [("Stability", f"unknown: {doubt}" if doubt else "stable, with a proof")]
    else:
        poles = poles_of(to_host(system.A), continuous=system.dt == 0)
        facts |= {"stable": poles.stable, "stability_margin": poles.margin}
        verdict = "stable" if poles.stable else "NOT stable; reduce it with --keep-unstable"
        rows += [("Stability", f"{verdict}; {poles.describe()}")]
        rows += [("Stability margin", f"{poles.margin:.6g}")]
        if arguments.keep_unstable or not poles.stable:
            classes = classify_poles(system)
            facts |= {
                "unstable_poles": classes.unstable.sum(),
                "marginal_poles": classes.marginal.sum(),
            }
            rows += [("Not decaying", classes.describe())]
            stable_part = None
        if arguments.keep_unstable:
            stable_part, split = split_off(system, "info")
            order = system.order if split is None else live_order(split.stable)
            facts |= {"stable_states": order}
            rows += [("Stable part", f"{order} states; the figures below are for it")]
    if stable_part is not None:
        console.progress("analysing the system")
        prepared = jd.prepare(stable_part)
        minimal = full_order_model(prepared, "info").minimal_order
        values, norm = to_host(jd.hankel_singular_values(prepared)), float(jd.h2_norm(prepared))
        facts |= {"minimal_order": minimal, "h2_norm": norm, "hankel_singular_values": values}
        rows += report.size_rows(minimal, norm, values, isinstance(system, SparseSystem))
    console.result(facts, report.aligned(rows))


COMMANDS: dict[str, Callable[[Namespace, Console], None]] = {
    "demo": _demo,
    "reduce": _reduce,
    "evaluate": _evaluate,
    "info": _info,
}
