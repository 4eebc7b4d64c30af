"""A system as its stable part plus the unstable and marginal poles, which a model keeps."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._errors import InputError, notify
from jdromor._linalg.arrays import HostArray, is_traced, to_host
from jdromor._linalg.conditioning import coupled_groups
from jdromor._linalg.enclosure import VerificationError
from jdromor._systems.boundary import PoleClassification, classify, margins
from jdromor._systems.decoupling import Part, decouple
from jdromor._systems.hidden import without_hidden_modes
from jdromor._systems.jitter import jittered, spread
from jdromor._systems.matrices import exact_form, host_matrices, is_converted
from jdromor._systems.modal import modal_basis
from jdromor._systems.origin import ExactSystem, Origin
from jdromor._systems.probing import ProbedResponse, agree, probe_points, response
from jdromor._systems.stability import listed, poles_of
from jdromor._systems.state_space import StateSpace, require_single

# A marginal pole this near to an integrator, as a share of the farthest pole, is printed as one.
_SHOWN_AS_ZERO = 1e-6
# Rounding scatters a repeated pole by up to this share of the size of A.
_SCATTER = 1e-2
# Another tool's split of the same system may differ by this much.
_KEPT_AGREEMENT = 1e-10


class KeptPartsDiffer(InputError):
    """The model does not share the system's unstable part, so its error is infinite."""


class Split(NamedTuple):
    """A system as the sum of a stable part and a kept part."""

    stable: StateSpace
    """It has the system's D. If it has no poles, it has one state that nothing reaches."""
    kept: StateSpace | None
    """The unstable and marginal poles, if there are any. It is minimal, and its D is zero."""
    dropped: np.ndarray
    """The unstable and marginal poles that were hidden, and are in neither part."""

    def joined(self, model: StateSpace) -> StateSpace:
        """Return a model of the whole: the kept states, then those of this stable model."""
        if self.kept is None:
            return model
        A, B, C = host_matrices(self.kept)[0]
        if not live_order(model):
            return StateSpace(A, B, C, model.D, dt=self.kept.dt)
        require_single("the model", model)
        a, b, c = host_matrices(model)[0]
        both = scipy.linalg.block_diag(A, a), np.vstack([B, b]), np.hstack([C, c])
        return StateSpace(*both, model.D, dt=self.kept.dt)


def live_order(part: StateSpace) -> int:
    """Return the number of states, which is 0 for a system that `constant` made."""
    return part.order if part.order > 1 or np.any(part.B) or np.any(part.C) else 0


def classify_poles(system: StateSpace) -> PoleClassification:
    """Return the poles, and which of them `split_unstable` takes out of the stable part."""
    require_single("the system", system)
    if is_traced(system):
        raise InputError("poles cannot be split off under jit, grad or vmap; do that outside.")
    return classify(exact_form(system).A.high, continuous=system.dt == 0)


def split_unstable(system: StateSpace) -> Split:
    """Split a system into its stable and its kept part. A stable system is its own stable part."""
    poles = classify_poles(system)
    split = _split("the system", system, poles)[0]
    if count := len(split.dropped):
        notify(
            f"dropped {count} unstable or marginal pole{'s' * (count > 1)} "
            f"({listed(_without_scatter(split.dropped, poles, system.dt))}) that, to rounding, "
            "no input reaches or no output sees. The response is unchanged, but those states of "
            "the system still do not decay."
        )
    return split


def stable_parts(system: StateSpace, model: StateSpace) -> tuple[StateSpace, StateSpace]:
    """Return two stable systems whose difference is system − model, or raise `KeptPartsDiffer`."""
    poles = classify_poles(system)
    split, kept = _split("the system", system, poles)
    if split.kept is not None and (rest := _rest_after(split.kept, model)) is not None:
        return split.stable, rest
    model_split, model_kept = _split("the model", model, _classify_like(poles, kept.order, model))
    if model_kept.order != kept.order or not _same(kept, model_kept, _points(system, poles)):
        ours, theirs = (listed(np.linalg.eigvals(part.A[0])) for part in (kept, model_kept))
        detail = f"the system has {ours}, and the model has {theirs}"
        if ours == theirs:
            detail = f"both have {ours}, but with different gains or last digits"
        raise KeptPartsDiffer(
            f"the unstable and marginal poles do not cancel ({detail}), so the error is infinite. "
            "Make the model from this very system, after any discretising, with "
            "keep_unstable=True (--keep-unstable), and save it in full precision."
        )
    return split.stable, model_split.stable


def _split(name: str, system: StateSpace, poles: PoleClassification) -> tuple[Split, Part]:
    """Return the split, and its kept part with jitter."""
    given, D, dt = exact_form(system), to_host(system.D), system.dt
    if not poles.kept.any():
        nothing = Part(*jittered(*given.states(poles.kept).rounded()))
        return Split(system, None, poles.poles[:0]), nothing
    try:
        kept, stable = _separate(given, poles)
        minimal, dropped = without_hidden_modes(kept)
        points = _points(system, poles)
        wanted = response(*given.balanced().rounded(), points)
        found = _response(points, minimal.matrices(), stable.rounded())
        # Where the two parts cancel, what the jitter hides can be large beside their sum.
        hidden = spread(_jittered_responses(kept, points)) if len(dropped) else 0.0
        if not agree(wanted, found._replace(uncertainty=found.uncertainty + hidden)):
            minimal, dropped = kept, dropped[:0]
            if not agree(wanted, _response(points, kept.matrices(), stable.rounded())):
                raise VerificationError("the two parts do not add up to the given response")
    except VerificationError as error:
        raise InputError(
            f"the stable poles of {name} cannot be separated from its {poles.describe()} in "
            f"float64: {error}. Use a modal or physical realisation instead of a companion form, "
            "move the stable poles that are next to the others, or sample less often."
        ) from error
    if not stable.order:  # its D, and any reason why that is unproved, must still be carried
        idle = exact_form(constant(D, dt))
        stable = stable._replace(A=idle.A, B=idle.B, C=idle.C)
    stable_part = StateSpace._of(Origin((*stable.rounded(), D), stable), dt)
    kept_part = StateSpace(*minimal.matrices(), dt=dt) if minimal.order else None
    return Split(stable_part, kept_part, dropped), minimal


def _separate(given: ExactSystem, poles: PoleClassification) -> tuple[Part, ExactSystem]:
    """Return the kept and the stable part. Uncoupled states of one kind are left as they are."""
    groups = coupled_groups(given.A.high)
    has_kept, has_stable = (np.isin(groups, groups[mask]) for mask in (poles.kept, ~poles.kept))
    kept, stable = Part(*jittered(*given.states(~has_stable).rounded())), given.states(~has_kept)
    if (mixed := has_kept & has_stable).any():
        coupled = given.states(mixed).balanced()
        found = decouple(coupled, poles.poles[mixed], poles.kept[mixed])
        kept = kept.beside(found.jittered(Part(*jittered(*coupled.rounded())))[0])
        stable = stable.beside(found.parts[1])
    if stable.order and given.A.radius[groups[:, None] != groups].any():  # they may be coupled
        stable = decouple(given.balanced(), poles.poles, poles.kept).parts[1]
    if stable.order and stable.is_wide():
        with contextlib.suppress(VerificationError):
            modal = given.modal or given.balanced().transformed(*modal_basis(given.balanced()))
            other = decouple(modal.balanced(), poles.poles, poles.kept).parts[1]
            stable = min(stable, other, key=ExactSystem.width)
    return kept, stable


def _rest_after(kept: StateSpace, model: StateSpace) -> StateSpace | None:
    """Return the stable rest of a model if it begins with exactly these states, as ours do."""
    k, (A, B, C) = kept.order, host_matrices(model)[0]
    same = all(map(np.array_equal, host_matrices(kept)[0], (A[:k, :k], B[:k], C[:, :k])))
    if not same or A[:k, k:].any() or A[k:, :k].any() or is_converted(model):
        return None
    if k == model.order:
        return constant(to_host(model.D), model.dt)
    rest = StateSpace(A[k:, k:], B[k:], C[:, k:], model.D, dt=model.dt)
    return rest if poles_of(A[k:, k:], model.dt == 0).stable else None


def _classify_like(system: PoleClassification, kept: int, model: StateSpace) -> PoleClassification:
    """Classify a model's poles, taking as marginal those that are so in its system.

    Among the model's fewer poles, a leak or a drifted integrator could pass for stable.
    """
    poles, unstable, marginal = classify_poles(model)
    distances = margins(poles, model.dt == 0)
    if 0 < kept <= len(poles):
        reach = 2 * np.abs(margins(system.poles[system.marginal], model.dt == 0)).max(initial=0)
        marginal = marginal | (~unstable & (distances <= min(reach, np.sort(distances)[kept - 1])))
    return PoleClassification(poles, unstable, marginal)


def _points(system: StateSpace, poles: PoleClassification) -> np.ndarray:
    """Choose points at which to compare responses, ignoring poles that rounding has scattered."""
    centre = float(system.dt > 0)
    A = exact_form(system).balanced().A.high
    size, speeds = np.abs(A - centre * np.eye(len(A))).max(), np.abs(poles.poles - centre)
    telling = speeds[~poles.marginal | (speeds > _SCATTER * size)]
    return probe_points(centre + np.append(telling, size), centre)


def _same(first: Part, second: Part, points: np.ndarray) -> bool:
    """Whether the responses differ by no more than jitter changes them."""
    if not first.order:
        return True
    ours, theirs = _jittered_responses(first, points), _jittered_responses(second, points)
    allowed = _KEPT_AGREEMENT * np.abs(ours[0]) + spread(ours) + spread(theirs)
    return bool(np.all(np.abs(ours[0] - theirs[0]) <= allowed))


def _jittered_responses(part: Part, points: np.ndarray) -> np.ndarray:
    """Return the response of each jittered copy."""
    return np.array([response(*copy, points).values for copy in zip(*part, strict=True)])


def _response(points: np.ndarray, *parts: tuple[HostArray, HostArray, HostArray]) -> ProbedResponse:
    terms = [response(*part, points) for part in parts if len(part[0])]
    return ProbedResponse(*(np.sum([term[i] for term in terms], axis=0) for i in range(2)))


def constant(D: HostArray, dt: float) -> StateSpace:
    """Return the constant gain D. As a system needs a state, it has one that nothing reaches."""
    outputs, inputs = D.shape
    return StateSpace(0 if dt else -1, np.zeros((1, inputs)), np.zeros((outputs, 1)), D, dt=dt)


def _without_scatter(values: np.ndarray, poles: PoleClassification, dt: float) -> np.ndarray:
    """Put back, for display, the integrators that rounding has moved."""
    centre = float(dt > 0)
    marginal = poles.marginal[np.abs(values[:, None] - poles.poles).argmin(axis=1)]
    near = np.abs(values - centre) <= _SHOWN_AS_ZERO * np.abs(poles.poles - centre).max()
    return np.where(marginal & near, centre, values)
