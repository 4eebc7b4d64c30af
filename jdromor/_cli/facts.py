"""Results as dictionaries, for --json. Keys may be added, but never removed or changed."""

from typing import TypeAlias

import numpy as np

from jdromor._certify.bounds import Evaluation
from jdromor._cli.report import Setting, meaning_of_covariance
from jdromor._reduction.comparison import Replay
from jdromor._reduction.result import Reduction
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace

Facts: TypeAlias = dict[str, object]

_OF_REDUCTION = """bound relative_error nominal_error relative_nominal_error output_errors
    output_weights slack lower_bound worst_covariance truncation_bound plain_truncation_bound
    history steps converged start certified doubt"""


def _fields(item: object, names: str) -> Facts:
    return {name: getattr(item, name) for name in names.split()}


def of_system(system: StateSpace | SparseSystem) -> Facts:
    sizes = {"states": system.order, "inputs": system.n_inputs, "outputs": system.n_outputs}
    return {**sizes, "dt": system.dt}


def _of_setting(setting: Setting) -> Facts:
    system, ball = setting.system, setting.inputs.ball
    described = _fields(ball, "covariance radius mean")
    if ball.filter is not None:
        described["filter"] = _fields(ball.filter, "A B C D") | {"dt": system.dt}
    facts = {"system": of_system(system), "ball": described, "correlated": ball.correlated}
    if setting.inputs.samples is not None:
        facts["covers_log"] = setting.inputs.uncovered is None
    return {**facts, **setting.channels(), "covariance_meaning": meaning_of_covariance(system)}


def _of_replay(replay: Replay | None) -> Facts:
    if replay is None:
        return {}
    weighted, plain = replay.truncations or (None, None)
    return {
        "replay_error": replay.error,
        "relative_replay_error": replay.relative_error,
        "truncation_relative_replay_error": weighted,
        "plain_truncation_relative_replay_error": plain,
    }


def _of_reduction(result: Reduction, replay: Replay | None) -> Facts:
    facts = _fields(result, _OF_REDUCTION) | _of_replay(replay)
    facts |= {
        "order": result.model.order,
        "model": _fields(result.model, "A B C D dt"),
        "lmi": None,
    }
    if (lmi := result.lmi) is not None:
        facts["lmi"] = _fields(lmi, "gamma beta") | {"model": _fields(lmi.model, "A B C D dt")}
    return facts | {"kept_poles": [[pole.real, pole.imag] for pole in result.kept_poles]}


def of_reductions(setting: Setting, results: list[Reduction], replays: list[Replay]) -> Facts:
    """For several orders, each fact about a result is a list with an entry for each."""
    each = [_of_reduction(one, replays[i] if replays else None) for i, one in enumerate(results)]
    facts = each[0] if len(each) == 1 else {name: [one[name] for one in each] for name in each[0]}
    return facts | _of_setting(setting)


def of_evaluation(setting: Setting, found: Evaluation, replay: Replay | None) -> Facts:
    """The facts that depend on the radius are lists with an entry for each."""
    facts = _fields(found, "order kept_order certified doubt") | _of_replay(replay)
    facts |= {
        name: np.ravel(getattr(found, name)) for name in ("radius", "bound", "relative_error")
    }
    facts["worst_covariance"] = found.worst_covariance.reshape(
        -1, *found.worst_covariance.shape[-2:]
    )
    for name in ("nominal_error", "relative_nominal_error", "output_errors", "output_weights"):
        value = getattr(found, name)
        facts[name] = value[0] if value is not None and np.ndim(found.bound) else value
    return facts | _of_setting(setting)
