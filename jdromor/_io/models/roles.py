"""The roles that a variable can have in a model, such as A or Ts, and the names that they go by."""

from collections.abc import Collection, Mapping
from typing import TypeAlias

from jdromor._errors import InputError

Names: TypeAlias = Mapping[str, str]
"""From a role to the name of the variable that has it; "" if the role is to be left empty."""

PERIODS = ("Ts", "dt")
DELAYS = ("InputDelay", "OutputDelay", "ioDelay", "InternalDelay")
OUTPUTS = ("C", "Cp", "Cv", "Ca")
PORTS = ("B", *OUTPUTS)
DAMPING_COEFFICIENTS = ("alpha", "beta", "damping_ratio")
FIRST_ORDER = ("A", "B", "C", "D", "E", *PERIODS, *DELAYS)
SECOND_ORDER = ("M", "K", "damping", *PORTS, "D", "E", *DAMPING_COEFFICIENTS, *PERIODS, *DELAYS)

ROLE_OF = (
    {role.lower(): role for role in FIRST_ORDER + SECOND_ORDER}
    | {"mass": "M", "stiffness": "K", "zeta": "damping_ratio"}
    | {"mas": "M", "sti": "K", "stif": "K", "stiff": "K", "dmpv": "damping"}  # in exports
)
MEANINGS = {"alpha": "α in the damping αM + βK", "beta": "β in the damping αM + βK"}


def checked_names(names: object) -> Names:
    """Check the user's `names`, and key them by role."""
    if not isinstance(names := {} if names is None else names, Mapping):
        raise InputError(f"names is {names!r}; give a dictionary such as {{'E': 'M'}}.")
    for role, name in names.items():
        if str(role).lower() not in ROLE_OF or not isinstance(name, (str, type(None))):
            raise InputError(
                f"names has {role!r}: {name!r}. The key is one of A, B, C, D, E, Ts, or for second "
                "order M, damping, K, Cp, Cv, Ca; the value is the name in the file, as in E=M."
            )
    return {ROLE_OF[role.lower()]: name or "" for role, name in names.items()}


def option(names: Names, **more: str) -> str:
    """Spell out how to give these names, on the command line and in Python."""
    names = {**names, **more}
    pairs = ",".join(f"{role}={name}" for role, name in names.items())
    pairs = f"'{pairs}'" if set(pairs) & set("({ ") else pairs
    return f"--names {pairs} (in Python, names={names})"


def role_of(name: str, names: Names) -> str | None:
    """Return the role of a variable, a file or a sheet. The user's `names` replace the usual."""
    name = name.strip().lower()
    usual = None if ROLE_OF.get(name) in names else ROLE_OF.get(name)
    return next((role for role, given in names.items() if given.lower() == name), usual)


def possible_roles(present: Collection[str | None], names: Names) -> tuple[str, ...]:
    """A model with an A is of first order, unless the user has named a second-order matrix."""
    is_first_order = "A" in present and not {"M", "K", "damping"} & set(names)
    return FIRST_ORDER if is_first_order else SECOND_ORDER
