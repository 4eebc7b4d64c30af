"""Finding the one model among a file's variables, and pointing out what it leaves unused."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path

from jdromor._errors import InputError, notify
from jdromor._io.formats import matlab
from jdromor._io.formats.variables import Variables, array_names, field_of, listing
from jdromor._io.models.assignment import RoleIndex
from jdromor._io.models.roles import DAMPING_COEFFICIENTS, Names, option, role_of

# The SLICOT benchmarks keep the Gramians' factors beside their Hankel values, `hsv`.
_GRAMIAN_FACTOR = re.compile(r"[SR]\d?")
_DELAY = re.compile(r"(\w+_)?(delays?|dead_?time)", re.I)
_VARIABLE = "--variable (in Python, variable=)"


def find_model(
    path: Path, variables: Variables, variable: str | None, names: Names
) -> tuple[RoleIndex, str]:
    """Return the index of the file's variables, and the scope of the model among them."""
    objects = [name for name, one in variables.items() if one.kind in matlab.MODEL_CLASSES]
    readable = [name for name in objects if variables[name].kind == "ss"]
    inner = tuple(f"{name}." for name in objects)
    index = RoleIndex(path, {k: v for k, v in variables.items() if not k.startswith(inner)}, names)
    models = index.models()
    if not (models and index.is_plausible(models[0]) and index.has_inputs(models[0])):
        models = readable or objects or models
    if variable is None and ("" in models or len(models) == 1):
        variable = min(models)
        if others := [name for name in readable if name != variable]:
            notify(
                f"{path} also holds the ss object {listing(others)}. To read it, pass {_VARIABLE}."
            )
    if variable in objects:
        if names:
            raise InputError(
                f"{variable} in {path} is an object, whose matrices cannot be replaced. Leave "
                "--names (in Python, names=) out, or export the matrices with ssdata."
            )
        return RoleIndex(path, matlab.open_object(path, variables, variable), {}), variable
    if variable in index.system_matrices:
        return index, variable
    if choices := list(filter(None, dict.fromkeys([*models, *objects]))):
        found = listing(choices) + ("" if variable is None else f", but not in {variable!r}")
        raise InputError(f"{path} holds models in {found}. Choose one with {_VARIABLE}.")
    if variable is not None:
        raise InputError(f"{path} has no struct {variable!r} with a model. Leave the name out.")
    remedy = naming_remedy(index.variables, names)
    raise InputError(f"{path} has no A matrix (it holds {listing(variables)}). {remedy}")


def naming_remedy(variables: Variables, names: Names) -> str:
    """Advise on naming the matrices, with the file's own names if they follow a pattern."""
    arrays = array_names(variables)
    for name in (one for one in arrays if variables[one].is_square(variables[one].side)):
        for guess in _name_patterns(name, arrays):
            return f"If the names differ, say which is which: {option({**guess, **names})}."
    return "Save the matrices as A, B, C, D, or give --names A=…,B=…,C=… (in Python, names=)."


def _name_patterns(name: str, others: Collection[str]) -> Iterator[Names]:
    """If `name` is an A, yield the names that go with it, such as Af, Bf, Cf or sys_a, sys_b."""
    for letter in re.finditer("[Aa]", name):
        spelled = str.upper if letter[0] == "A" else str.lower
        guess = {r: name[: letter.start()] + spelled(r) + name[letter.end() :] for r in "ABCDE"}
        if guess["B"] in others:
            yield {role: one for role, one in guess.items() if one in others}


def report_unused(index: RoleIndex, scope: str, found: dict[str, str]) -> None:
    """Name each unused variable that could make it another model, such as a mass or a delay."""
    variables, names, system_matrix = index.variables, index.names, index.system_matrices[scope]
    states, arrays, same_size = variables[system_matrix].side, array_names(variables), []
    # Whoever names Af, Bf and Cf may forget Df, and whoever fills a struct may leave D outside.
    patterns = _name_patterns(system_matrix, arrays) if "A" in names else iter([{"D": "D"}])
    needs_d = "A" in found and "D" not in found
    feedthrough = next((one.get("D") for one in patterns), None) if needs_d else None
    for name in arrays:
        field, variable = field_of(name), variables[name]
        role = "D" if name == feedthrough else role_of(field, {})
        is_declined = names.get(role or "") == "" or (name == feedthrough and "D" in names)
        is_gramian = "hsv" in variables and _GRAMIAN_FACTOR.fullmatch(name)
        is_elsewhere = index.belongs_elsewhere(name, scope) and (name != feedthrough or name == "D")
        if name in found.values() or is_declined or is_gramian or is_elsewhere:
            continue
        unused = f"{index.path} also holds {name}, which the model does not use."
        if name == feedthrough:
            notify(f"{unused} If it is the feedthrough, pass {option(names, D=name)}.")
        elif variable.is_square(states) or variable.shape[:2] == (states, states):
            same_size.append(name)
        elif (variable.size == states and field in ("M", "mass")) or _DELAY.fullmatch(field):
            notify(f"{unused} Give lumped masses as a diagonal matrix, and delays as states.")
        elif role in DAMPING_COEFFICIENTS and "K" in found:
            notify(f"{unused} If it is more damping, pass {option(names, **{role: name})}.")
    if same_size:
        role, meaning = (
            ("E", "the mass matrix of Eẋ = Ax + Bu") if "A" in found else ("damping",) * 2
        )
        likely = min(same_size, key=lambda name: field_of(name)[:1] not in "ME")
        notify(
            f"{index.path} also holds {', '.join(same_size[:30])}, of the size of {system_matrix}, "
            f"which the model does not use. If {likely} is {meaning}, pass "
            f"{option(names, **{role: likely})}. Delay terms are not supported."
        )
