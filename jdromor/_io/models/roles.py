"""The parts of a model, and the names that they go by."""

from collections.abc import Collection, Mapping
from typing import TypeAlias

from jdromor._errors import InputError

Names: TypeAlias = Mapping[str, str]
"""From a role to the variable that the user has named for it; "" if it is to be left out."""

PERIODS = ("Ts", "dt")
DELAYS = ("InputDelay", "OutputDelay", "ioDelay", "InternalDelay")
LEADS = ("A", "M", "K")
OBLONG = ("B", "C", "D", "Cp", "Cv")
_FIRST_ORDER = ("A", "B", "C", "D", "E")
_SECOND_ORDER = ("M", "K", "damping", "B", "C", "D", "E", "Cp", "Cv")
SYNONYMS = {"M": "mass", "K": "stiffness"}
_ROLES = tuple(dict.fromkeys((*_FIRST_ORDER, *_SECOND_ORDER, *PERIODS, *DELAYS)))
KNOWN_NAMES = (*_ROLES, *SYNONYMS.values())
_ROLE_OF = {role.lower(): role for role in _ROLES} | {v: k for k, v in SYNONYMS.items()}


def checked_names(names: object) -> Names:
    if names is None:
        return {}
    if not isinstance(names, Mapping):
        raise InputError(f"names is {names!r}; give a dictionary such as {{'E': 'M'}}.")
    for role, name in names.items():
        if str(role).lower() not in _ROLE_OF or not isinstance(name, (str, type(None))):
            raise InputError(
                f"names has {role!r}: {name!r}. The key is one of A, B, C, D, E, Ts, or for second "
                "order M, damping, K, Cp, Cv; the value is the name in the file, as in E=M."
            )
    return {_ROLE_OF[role.lower()]: name or "" for role, name in names.items()}


def option(names: Names) -> str:
    """How to give these names, on the command line and in Python."""
    pairs = ",".join(f"{role}={name}" for role, name in names.items())
    pairs = f"'{pairs}'" if set(pairs) & set("({ ") else pairs
    return f"--names {pairs} (in Python, names={dict(names)})"


def role_of(name: str, names: Names) -> str | None:
    for role, given in names.items():
        if given.lower() == name.strip().lower():
            return role
    usual = _ROLE_OF.get(name.strip().lower())
    return None if usual in names else usual


def outline(labels: Collection[str], names: Names) -> tuple[bool, bool]:
    """Whether matrices of these names include the dynamics, and the inputs."""
    present = {role_of(label, names) for label in labels}
    return "A" in present or {"M", "K"} <= present, "B" in present


def roles_for(present: Collection[str | None], names: Names) -> tuple[str, ...]:
    is_second_order = "A" not in present or bool({"M", "K", "damping"} & set(names))
    return (*(_SECOND_ORDER if is_second_order else _FIRST_ORDER), *PERIODS, *DELAYS)


def by_name(labels: Collection[str], names: Names) -> dict[str, str | None]:
    """The role of each file of a set, or None."""
    found = {label: role_of(label, names) for label in labels}
    needed = roles_for(found.values(), names)
    return {label: role if role in needed else None for label, role in found.items()}
