"""The four commands."""

from argparse import Namespace
from collections.abc import Callable

import numpy as np

import jdromor as jd
from jdromor._cli import report
from jdromor._cli.console import Console
from jdromor._cli.inputs import advising_on_reduced, open_reduced, read_ball, read_system
from jdromor._errors import InputError, notify
from jdromor._evaluation.prepared import System, analyse
from jdromor._io import binary, paths
from jdromor._linalg.arrays import to_host
from jdromor._rounding import upper
from jdromor._systems.assemble import leaves_open
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace, describe_time, require_single

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_HANKEL_VALUES_SHOWN = 12


def _demo(arguments: Namespace, console: Console) -> None:
    _reduce_and_report(*jd.paper_example(), arguments, console, order=2)


def _reduce(arguments: Namespace, console: Console) -> None:
    console.progress("reading")
    system = read_system(arguments)
    ball = read_ball(arguments, system, arguments.radius)
    options = {name: getattr(arguments, name) for name in ("order", "tolerance", "effort")}
    _reduce_and_report(system, ball, arguments, console, **options)


def _reduce_and_report(
    system: StateSpace,
    ball: jd.WassersteinBall,
    arguments: Namespace,
    console: Console,
    order: int | None,
    tolerance: float | None = None,
    effort: int = 1,
) -> None:
    names = [getattr(arguments, name, None) for name in ("model", "covariance", "samples")]
    inputs = [paths.as_path(name) for name in names if name]
    for name, suffixes in ((arguments.output, binary.SUFFIXES), (arguments.plot, _PLOT_SUFFIXES)):
        if name is not None:
            paths.check_output(paths.as_path(name), suffixes, inputs)

    subject = jd.prepare(system) if arguments.plot else system
    result = jd.reduce(
        subject, ball, order, tolerance=tolerance, effort=effort, progress=console.progress
    )
    try:
        if arguments.output:
            jd.save(arguments.output, result)
        if arguments.plot:
            console.progress("drawing")
            _draw(subject, result, arguments.plot)
    finally:  # a full disk must not cost the result too
        console.result(
            report.reduction_facts(system, result), report.reduction_text(system, result)
        )
    for name in filter(None, (arguments.output, arguments.plot)):
        console.say(f"wrote {name}")


def _draw(system: System, result: jd.Reduction, name: str) -> None:
    from matplotlib.figure import Figure

    from jdromor import plots

    path = paths.as_path(name)
    figure = plots.summary(system, result, figure=Figure())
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
    ball = _ball_to_evaluate(arguments, system, saved)

    console.progress("certifying")
    found = jd.evaluate(system, model, ball)
    facts, text = report.evaluation_facts(found), report.evaluation_text(system, ball, found)
    if saved is not None and ball is saved.ball:
        holds = bool(found.bound <= saved.bound * (1 + 1e-7))
        facts |= {"saved_bound": saved.bound, "saved_bound_holds": holds}
        verdict = "is confirmed" if holds else "does NOT hold for this system and model"
        text += f"\n\nThe saved bound, {upper(float(saved.bound))}, {verdict}."
    console.result(facts | report.setting_facts(system, ball), text)
    if not facts.get("saved_bound_holds", True):
        raise SystemExit(1)


def _ball_to_evaluate(
    arguments: Namespace, system: StateSpace, saved: jd.Reduction | None
) -> jd.WassersteinBall:
    described = [arguments.covariance, arguments.samples, arguments.mean]
    if arguments.radius is None and arguments.samples is None:
        if saved is None or any(one is not None for one in described):
            raise InputError("no radius was given. Pass --radius RHO[,RHO...], or --samples LOG.")
        return saved.ball
    ball = read_ball(arguments, system, arguments.radius)
    if saved is not None:
        if described[:2] == [None, None] and np.any(saved.ball.covariance != ball.covariance):
            notify(
                "the nominal covariance is the identity, not the one that the model was made for. "
                f"To use that one, pass --covariance {arguments.reduced}."
            )
        if described[1:] == [None, None] and saved.ball.mean is not None:
            mean = ",".join(f"{value:.6g}" for value in np.asarray(saved.ball.mean))
            notify(f"the input mean is zero, but the model was made for --mean {mean}.")
    return ball


def _info(arguments: Namespace, console: Console) -> None:
    system = read_system(arguments)
    poles = poles_of(to_host(system.A), continuous=system.dt == 0)
    facts = report.system_facts(system) | {"stable": poles.stable, "stability_margin": poles.margin}
    verdict = "stable" if poles.stable else "NOT stable, so it cannot be reduced"
    rows = [
        ("Size", report.sizes(system)),
        ("Time domain", describe_time(system.dt)),
        ("Stability", f"{verdict}; {poles.describe()}"),
        ("Stability margin", f"{poles.margin:.6g}"),
    ]
    if poles.stable:
        console.progress("analysing the system")
        prepared = jd.prepare(system)
        values, norm = to_host(jd.hankel_singular_values(prepared)), float(jd.h2_norm(prepared))
        minimal = analyse(prepared, "info", certifies=False).minimal_order
        facts |= {"minimal_order": minimal, "h2_norm": norm, "hankel_singular_values": values}
        shown = [f"{value:.7e}" for value in values[:_HANKEL_VALUES_SHOWN]]
        rows += [
            ("Minimal order", f"{minimal} (to rounding)"),
            ("H2 norm", f"{norm:.8g}"),
            (
                "Hankel values",
                "\n".join("  ".join(shown[i : i + 4]) for i in range(0, len(shown), 4)),
            ),
        ]
    console.result(facts, report.aligned(rows))


COMMANDS: dict[str, Callable[[Namespace, Console], None]] = {
    "demo": _demo,
    "reduce": _reduce,
    "evaluate": _evaluate,
    "info": _info,
}
