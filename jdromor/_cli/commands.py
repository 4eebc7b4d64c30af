"""The four commands."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np

import jdromor as jd
from jdromor._cli import report
from jdromor._cli.console import Console
from jdromor._cli.inputs import Inputs, read_inputs
from jdromor._cli.systems import advising_on_reduced, open_reduced, read_system, routed
from jdromor._errors import InputError, notify
from jdromor._evaluation.plants import split_off
from jdromor._evaluation.prepared import System, full_order_model
from jdromor._evaluation.simulation import replay
from jdromor._io import paths
from jdromor._io.formats import binary
from jdromor._limits import max_states
from jdromor._linalg.arrays import to_host
from jdromor._rounding import upper
from jdromor._systems.assemble import leaves_open
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.splitting import classify_poles, live_order
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace, describe_time, require_single

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def _demo(arguments: Namespace, console: Console) -> None:
    system, ball = jd.paper_example()
    _check_outputs(arguments)
    result = jd.reduce(system, ball, 2, progress=console.progress)
    _deliver(system, system, Inputs(ball), result, arguments, console)


def _reduce(arguments: Namespace, console: Console) -> None:
    console.progress("reading")
    given = read_system(arguments)
    inputs = read_inputs(arguments, given, arguments.radius)
    _check_outputs(arguments)
    system = routed(given, console.progress)
    if arguments.plot and not arguments.keep_unstable:  # the pictures share the analysis
        system = jd.prepare(system)
    names = "order", "tolerance", "effort", "keep_feedthrough", "keep_unstable", "match_dc"
    options = {name: getattr(arguments, name) for name in names}
    result = jd.reduce(system, inputs.ball, progress=console.progress, **options)
    _deliver(given, system, inputs, result, arguments, console)


def _check_outputs(arguments: Namespace) -> None:
    names = [
        getattr(arguments, name, None) for name in ("model", "covariance", "samples", "filter")
    ]
    inputs = [paths.as_path(name) for name in names if name]
    for name, suffixes in ((arguments.output, binary.SUFFIXES), (arguments.plot, _PLOT_SUFFIXES)):
        if name is not None:
            paths.check_output(paths.as_path(name), suffixes, inputs)


def _deliver(
    given: StateSpace | SparseSystem,
    system: System,
    inputs: Inputs,
    result: jd.Reduction,
    arguments: Namespace,
    console: Console,
) -> None:
    replayed = None
    try:
        replayed = _replayed(system, result.model, inputs, result._kept is not None, console)
        if arguments.output:
            jd.save(arguments.output, result)
        if arguments.plot:
            console.progress("drawing")
            _draw(system, result, inputs.samples, arguments.plot)
    finally:  # a full disk must not cost the result too
        facts = report.reduction_facts(given, result) | report.replay_facts(replayed)
        console.result(facts, report.reduction_text(given, result, replayed))
    for name in filter(None, (arguments.output, arguments.plot)):
        console.say(f"wrote {name}")


def _replayed(
    system: System, model: StateSpace, inputs: Inputs, keep_unstable: bool, console: Console
) -> report.Replay | None:
    if inputs.samples is None:
        return None
    console.progress("replaying the log")
    error, rows = replay(system, model, inputs.samples, inputs.period, keep_unstable)
    return report.Replay(error, rows, len(inputs.samples), inputs.uncovered)


def _draw(system: System, result: jd.Reduction, samples: np.ndarray | None, name: str) -> None:
    from matplotlib.figure import Figure

    from jdromor import plots

    path = paths.as_path(name)
    figure = plots.summary(system, result, samples=samples, figure=Figure())
    with paths.writing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=110)


def _evaluate(arguments: Namespace, console: Console) -> None:
    system = read_system(arguments)
    with advising_on_reduced():
        source = open_reduced(arguments)
        saved = source.reduction() if source.is_reduction else None
        inherits = leaves_open(source.stated_period(), system.dt)
        model = source.system(system.dt if inherits else None)
    require_single(arguments.reduced, model)
    if inherits:
        notify(
            f"{arguments.reduced} states no period, so it is taken as {describe_time(model.dt)}."
        )
    if system.dt == 0 and model.dt > 0:
        if saved is None:
            raise InputError(
                f"dt differs: {arguments.model} is continuous, and {arguments.reduced} is "
                f"{describe_time(model.dt)}. Pass --discretize {model.dt:g}."
            )
        notify(f"{arguments.model} is sampled by zero-order hold at the model's dt={model.dt:g}.")
        system = system.discretize(model.dt)
    inputs = _inputs_to_evaluate(arguments, system, saved)
    ball, prepared = inputs.ball, routed(system, console.progress)
    keep = arguments.keep_unstable or (saved is not None and saved._kept is not None)

    console.progress("certifying")
    evaluate = partial(jd.evaluate, keep_unstable=keep, progress=console.progress)
    found = evaluate(prepared, model, ball)
    facts, verdict = report.setting_facts(system, ball), ""
    if saved is not None and ball is saved.ball:
        allowed = saved.bound * (1 + 1e-7)
        if isinstance(system, SparseSystem) and allowed < found.bound < 1.01 * allowed:
            # The saved bound may have had a smaller remainder than this one.
            fits = system.order <= max_states()
            closer = system.to_dense() if fits else jd.prepare(system, accuracy=1e-11)
            found = evaluate(closer, model, ball)
        holds = bool(found.bound <= allowed)
        facts |= {"saved_bound": saved.bound, "saved_bound_holds": holds}
        verdict = "is confirmed" if holds else "does NOT hold for this system and model"
        verdict = f"\n\nThe saved {report.noun(found)}, {upper(float(saved.bound))}, {verdict}."
    replayed = _replayed(prepared, model, inputs, keep, console)
    facts |= report.evaluation_facts(found) | report.replay_facts(replayed)
    console.result(facts, report.evaluation_text(system, ball, found, replayed) + verdict)
    if not facts.get("saved_bound_holds", True):
        raise SystemExit(1)


def _inputs_to_evaluate(
    arguments: Namespace, system: StateSpace | SparseSystem, saved: jd.Reduction | None
) -> Inputs:
    described = [arguments.covariance, arguments.samples, arguments.mean, arguments.filter]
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
    if arguments.filter is None and made_for.filter is not None:
        notify(f"the input has no filter, but the model was made for --filter {name}.")
    if made_for.correlated and not (arguments.correlated or arguments.independent):
        notify("the inputs are independent, but the model was made for --correlated ones.")
    return inputs


def _info(arguments: Namespace, console: Console) -> None:
    system = read_system(arguments, prefer_sparse=False)  # only dense work finds the margin
    facts = report.system_facts(system)
    rows = [("Size", report.sizes(system)), ("Time domain", describe_time(system.dt))]
    stable_part: System | None = system
    if isinstance(system, SparseSystem):
        stable_part = jd.prepare(system, progress=console.progress)
        doubt = full_order_model(stable_part, "info").doubt
        facts |= {"stable": None if doubt else True, "stability_margin": None}
        rows += [("Stability", f"unknown: {doubt}" if doubt else "stable, with a proof")]
    else:
        poles = poles_of(to_host(system.A), continuous=system.dt == 0)
        facts |= {"stable": poles.stable, "stability_margin": poles.margin}
        verdict = "stable" if poles.stable else "NOT stable; reduce it with --keep-unstable"
        rows += [("Stability", f"{verdict}; {poles.describe()}")]
        rows += [("Stability margin", f"{poles.margin:.6g}")]
        if arguments.keep_unstable or not poles.stable:
            census = classify_poles(system)
            facts |= {
                "unstable_poles": census.unstable.sum(),
                "marginal_poles": census.marginal.sum(),
            }
            rows += [("Not decaying", census.describe())]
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
