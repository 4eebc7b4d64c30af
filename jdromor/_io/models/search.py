"""Finding the one model among a file's variables, and pointing out what it leaves unused."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path

from jdromor._errors import InputError, notify
from jdromor._io.formats import matlab
from jdromor._io.formats.stored import Variables, listing
from jdromor._io.models.catalogue import Catalogue, is_square
from jdromor._io.models.roles import Names, option

# The SLICOT benchmarks keep the Gramians' factors beside their Hankel values, `hsv`.
_GRAMIAN_FACTOR = re.compile(r"[SR]\d?")
_DELAY = re.compile(r"(\w+_)?(delays?|dead_?time)", re.I)


def find_model(
    path: Path, variables: Variables, variable: str | None, names: Names
) -> tuple[Catalogue, str]:
    """The catalogue of the file, and the scope of the model in it."""
    objects = matlab.model_objects(variables)
    inner = tuple(f"{name}." for name in objects)
    plain = {name: one for name, one in variables.items() if not name.startswith(inner)}
    catalogue = Catalogue(path, plain, names)
    models = catalogue.models()
    if not (models and catalogue.is_plausible(models[0]) and catalogue.has_inputs(models[0])):
        # A transfer function beside an ss object cannot be read, so it is no rival.
        models = [one for one in objects if variables[one].kind == "ss"] or objects or models
    if variable is None and ("" in models or len(models) == 1):
        variable = min(models)
        if rivals := [one for one in objects if one != variable and variables[one].kind == "ss"]:
            notify(
                f"{path} also holds the ss object {listing(rivals)}. To read that instead, pass "
                "--variable (in Python, variable=)."
            )
    if variable in objects:
        if names:
            raise InputError(
                f"{variable} in {path} is an object, whose matrices cannot be replaced. Leave "
                "--names (in Python, names=) out, or export the matrices with ssdata."
            )
        return Catalogue(path, matlab.open_object(path, variables, variable), {}), variable
    if variable is not None and catalogue.has_model(variable):
        return catalogue, variable
    if choices := list(filter(None, dict.fromkeys([*models, *objects]))):
        absent = "" if variable is None else f", but not in {variable!r}"
        raise InputError(
            f"{path} holds models in {listing(choices)}{absent}. Choose one with --variable (in "
            "Python, variable=)."
        )
    if variable is not None:
        raise InputError(f"{path} has no struct {variable!r} with a model. Leave the name out.")
    raise InputError(
        f"{path} has no A matrix (it holds {listing(variables)}). {naming_remedy(plain, names)}"
    )


def naming_remedy(variables: Variables, names: Names) -> str:
    if guess := _guess_names(variables):
        return f"If the names differ, say which is which: {option({**guess, **names})}."
    return (
        "Save the matrices as A, B, C, D, or give their names with --names A=…,B=…,C=… (in Python, "
        "names=)."
    )


def _guess_names(variables: Variables) -> Names:
    """Names such as Af, Bf, Cf or sys_a, sys_b, which differ in the one letter."""
    arrays = {name: one for name, one in variables.items() if one.is_numeric and one.size}
    for name, stored in arrays.items():
        if stored.shape and is_square(stored, stored.shape[-1]):
            for guess in _families(name, arrays):
                return guess
    return {}


def _families(name: str, others: Collection[str]) -> Iterator[Names]:
    """The names that go with this one, if it is an A."""
    for letter in re.finditer("[Aa]", name):
        spelled = str.upper if letter[0] == "A" else str.lower
        guess = {r: name[: letter.start()] + spelled(r) + name[letter.end() :] for r in "ABCDE"}
        if guess["B"] in others:
            yield {role: one for role, one in guess.items() if one in others}


def _spare_feedthrough(catalogue: Catalogue, scope: str, found: dict[str, str]) -> str | None:
    """Whoever names Af, Bf and Cf may forget Df, and whoever fills a struct may leave D outside."""
    if "D" in found or "A" not in found:
        return None
    arrays = [name for name, one in catalogue.variables.items() if one.is_numeric and one.size]
    if "A" in catalogue.names:
        name = next((family.get("D") for family in _families(found["A"], arrays)), None)
    else:
        name = "D" if "D" in arrays and not catalogue.belongs_elsewhere("D", scope) else None
    return None if name in found.values() else name


def report_unused(catalogue: Catalogue, scope: str, found: dict[str, str]) -> None:
    """A mass or delay matrix would make it another model."""
    feedthrough = _spare_feedthrough(catalogue, scope, found)
    if feedthrough and "D" not in catalogue.names:
        notify(
            f"{catalogue.path} also holds {feedthrough}, which the model does not use. If it is "
            f"the feedthrough, pass {option({**catalogue.names, 'D': feedthrough})}."
        )
    variables = catalogue.variables
    lead = "A" if "A" in found else "K"
    states = max(variables[found[lead]].shape[-2:], default=1)
    declined = {role for role, name in catalogue.names.items() if not name}
    spare = {
        name: stored
        for name, stored in variables.items()
        if stored.is_numeric
        and name not in (*found.values(), feedthrough)
        and not catalogue.belongs_elsewhere(name, scope)
        and not ("hsv" in variables and _GRAMIAN_FACTOR.fullmatch(name))
        and name.rpartition(".")[2].upper() not in declined
    }
    unused = [
        name
        for name, stored in spare.items()
        if is_square(stored, states) or stored.shape[:2] == (states, states)
    ]
    for name in (one for one in spare if one not in unused):
        field, size = name.rpartition(".")[2], spare[name].size
        if (size == states and field in ("M", "mass")) or (size and _DELAY.fullmatch(field)):
            notify(
                f"{catalogue.path} also holds {name}, which the model does not use. Lumped masses "
                "must be given as a diagonal matrix, and delays as states."
            )
    if not unused:
        return
    role, meaning = ("E", "the mass matrix of Eẋ = Ax + Bu") if lead == "A" else ("damping",) * 2
    likely = min(unused, key=lambda name: name.rpartition(".")[2][:1] not in "ME")
    notify(
        f"{catalogue.path} also holds {', '.join(unused[:30])}, of the size of {found[lead]}, "
        f"which the model does not use. If {likely} is {meaning}, pass "
        f"{option({**catalogue.names, role: likely})}. Delay terms are not supported."
    )
