"""Which variable of a file is which matrix of the model. Only names and shapes are looked at."""

from collections.abc import Iterator
from pathlib import Path

from jdromor._errors import InputError, notify
from jdromor._io.formats.stored import Stored, Variables, listing
from jdromor._io.models.roles import DELAYS, PERIODS, Names, option, role_of, roles_for


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _side(stored: Stored) -> int:
    return stored.shape[-1] if stored.shape else 1


def is_square(stored: Stored, side: int) -> bool:
    return stored.shape[-2:] == (side, side) or stored.size == side == 1


def _fits(role: str, stored: Stored, states: int) -> bool:
    """Whether a variable that only might have this role is of a shape for it."""
    if not stored.is_numeric:
        return False
    if role in ("B", "C", "Cp", "Cv"):
        return states in stored.shape or stored.size == states
    if role == "D":
        return True
    if role in PERIODS:
        return stored.size == 1
    return role in DELAYS or is_square(stored, states)


class Catalogue:
    """A file's variables, seen as models. A scope is the top level, "", or a struct."""

    def __init__(self, path: Path, variables: Variables, names: Names) -> None:
        self.path, self.variables, self.names = path, variables, names
        self._scopes: dict[str, dict[str, list[str]]] = {}
        for name in sorted(variables):  # where a name occurs in both cases, capitals come first
            if role := role_of(_field(name), names):
                self._scopes.setdefault(_scope(name), {}).setdefault(role, []).append(name)
        self._named = {role: self._called(role, name) for role, name in names.items() if name}
        for role, found in self._named.items():
            for name in found:
                self._scopes.setdefault(_scope(name), {})[role] = [name]
        self._leads = {scope: lead for scope in self._scopes if (lead := self._lead(scope))}

    def _called(self, role: str, given: str) -> list[str]:
        for spelled in (str, str.lower):
            found = [
                one for one in self.variables if f".{spelled(one)}".endswith(spelled(f".{given}"))
            ]
            if found:
                return found
        raise InputError(
            f"{self.path} has no variable {given!r} to take as {role}. Choose one of "
            f"{listing(self.variables)}."
        )

    def _lead(self, scope: str) -> str | None:
        """The variable that gives the number of states."""
        own = self._scopes[scope]
        if "A" in roles_for(own, self.names):
            is_plausible = is_square(a := self.variables[own["A"][0]], _side(a)) and a.size > 1
            if is_plausible or not {"M", "K"} <= set(own):
                return own["A"][0]
        return own["K"][0] if "K" in own and ("M" in own or "M" in self.names) else None

    def models(self) -> list[str]:
        """The scopes that hold a model. Parameters a, b, m or k do not, beside a real one."""
        scopes = list(self._leads)
        for is_preferred in (self.is_plausible, self.has_inputs, self._is_first_order):
            scopes = list(filter(is_preferred, scopes)) or scopes
        return scopes

    def is_plausible(self, scope: str) -> bool:
        lead = self.variables[name := self._leads[scope]]
        has_outputs = bool({"C", "Cp", "Cv"} & set(self._scopes[scope]))
        is_parameter = lead.size <= 1 and (_field(name).islower() or not has_outputs)
        return lead.is_numeric and is_square(lead, _side(lead)) and not is_parameter

    def _is_first_order(self, scope: str) -> bool:
        return self._leads[scope] in self._scopes[scope].get("A", ())

    def has_inputs(self, scope: str) -> bool:
        return "B" in self._scopes[scope] or "B" in self._find(scope)

    def has_model(self, scope: str) -> bool:
        return scope in self._leads

    def assign(self, scope: str, *, needs_outputs: bool = True) -> dict[str, str]:
        """The variable for each role, with a notice where that is a guess."""
        found = self._find(scope)
        if not needs_outputs and "B" in self._scopes[scope]:
            for role in found.keys() & {"C", "Cp", "Cv", "D"} - {*self._scopes[scope], *self.names}:
                del found[role]
        if "A" not in found:
            self._find_damping(found)
        for role, name in found.items():
            if role not in self.names and self._is_a_guess(role, scope, found):
                notify(
                    f"{name} in {self.path} is taken as {role}. If it is something else, pass "
                    f"{option({**self.names, role: ''})}."
                )
        return found

    def _is_a_guess(self, role: str, scope: str, found: dict[str, str]) -> bool:
        name, others = found[role], [found.get(one, "") for one in "ABC"]
        if role == "C":  # the struct that lends it has no other part of the model
            return _scope(name) not in (scope, _scope(found.get("B", scope)))
        if role not in ("D", "E") or not self.variables[name].size:
            return False
        is_odd = _field(name).islower() and all(_field(one).isupper() for one in others)
        plain_a = name.removesuffix(_field(name)) + "A"
        has_another_owner = plain_a in self.variables and plain_a not in found.values()
        is_apart = _scope(name) not in map(_scope, [self._leads[scope], *others])
        return is_odd or is_apart or (has_another_owner and "A" in self.names)

    def _find_damping(self, found: dict[str, str]) -> None:
        """Authors call it D, E or C. Here C is otherwise the output, and D the feedthrough."""
        side = _side(self.variables[found["K"]])
        square = [r for r in "EDC" if r in found and is_square(self.variables[found[r]], side)]
        has_other_outputs = bool({"Cp", "Cv"} & set(found))
        options = [r for r in square if r != "C" or (has_other_outputs and r not in self.names)]
        options = [r for r in options if r not in self.names] or options
        if "damping" not in self.names and "damping" not in found:
            # With as many inputs and outputs as positions, D could be either.
            has_rival = options[:2] == ["E", "D"] and "C" not in square
            if has_rival or (not options and "C" in square and "C" not in self.names):
                raise InputError(
                    f"{self.path} leaves open which matrix is the damping. Name it, as with "
                    f"{option({**self.names, 'damping': found[square[0]]})}."
                )
            if options:
                found["damping"] = found.pop(options[0])
            elif "E" in found:
                found["damping"] = found.pop("E")
        for role in ("C", "D"):  # a square one that is not the damping is not used
            is_spare = role in square and (has_other_outputs if role == "C" else "C" not in square)
            if is_spare and role in found and role not in self.names and side > 1:
                del found[role]
        found.pop("E", None)
        if "C" in found:
            if "Cp" in found:
                raise InputError(f"{self.path} has both C and Cp for the positions. Keep one.")
            found["Cp"] = found.pop("C")

    def _find(self, scope: str) -> dict[str, str]:
        own, lead = self._scopes[scope], self._leads[scope]
        states = _side(self.variables[lead])
        roles = roles_for(["A"] if lead in own.get("A", ()) else [], self.names)
        found = {role: own[role][0] for role in roles if role in own}
        for role in self._named.keys() - found.keys():
            if role not in roles:
                raise InputError(
                    f"names gives {role}, which the model in {self.path} cannot have, being of "
                    f"{'first' if 'A' in roles else 'second'} order. Leave it out."
                )
            found[role] = self._nearest(scope, role, self._named[role])
        found = {role: name for role, name in found.items() if not self._is_stray(role, found)}
        is_whole = "B" in found and bool({"C", "Cp", "Cv"} & set(found))
        for role in roles:
            if role in self.names or (role in found and (is_whole or _field(found[role]) == role)):
                continue
            if role in PERIODS and any(one in found for one in PERIODS):
                continue
            offers = list(self._offers(scope, role, states, found, is_whole))
            if offers and (role not in found or any(_field(one) == role for one in offers)):
                found[role] = self._nearest(scope, role, offers)
        return found

    def _is_stray(self, role: str, found: dict[str, str]) -> bool:
        """A signal e or d, or times ts, beside matrices that have capitals."""
        name, lead = found[role], found.get("A") or found.get("K", "")
        if role not in ("D", "E", "Ts") or role in self.names or not _field(name).islower():
            return False
        stored = self.variables[name]
        if role == "Ts" or not _field(lead).isupper():
            return role == "Ts" and stored.size > 1
        states = _side(self.variables[lead])
        if role == "E" or "A" not in found or not stored.is_numeric:
            return not _fits("E", stored, states)
        counts = [self.variables[found[one]].size // (states or 1) for one in "BC" if one in found]
        return len(counts) == 2 and stored.size not in (1, counts[0] * counts[1])

    def _offers(
        self, scope: str, role: str, states: int, found: dict[str, str], is_whole: bool
    ) -> Iterator[str]:
        """Variables at other depths that could fill a role, and belong to no other model."""
        donors = {_scope(name) for one, name in found.items() if one in ("B", "C", "Cp", "Cv")}
        for other, own in self._scopes.items():
            if other == scope or role not in own:
                continue
            name = own[role][0]
            is_above = not other or scope.startswith(f"{other}.")
            is_below = not scope or other.startswith(f"{scope}.")
            is_kin = is_above or is_below or scope.split(".")[0] == other.split(".")[0]
            if role in PERIODS:
                is_offered = is_above or other in donors
            elif self.belongs_elsewhere(name, scope):
                is_offered = False
            elif role in DELAYS:
                is_offered = is_above or other in donors
            elif role in ("B", "C", "Cp", "Cv"):
                is_offered = is_kin and not is_whole and (_field(name) == role or states > 1)
            else:
                is_inner_e = _field(name) == "E" and states > 1 and is_below and bool(scope)
                is_offered = other in donors or is_inner_e
            if is_offered and _fits(role, self.variables[name], states):
                yield name

    def belongs_elsewhere(self, name: str, scope: str) -> bool:
        """Whether the innermost model around a variable is another than this one."""
        while True:
            name = _scope(name)
            if name == scope or (name in self._leads and self.is_plausible(name)) or not name:
                return name != scope and name in self._leads and self.is_plausible(name)

    def _nearest(self, scope: str, role: str, offers: list[str]) -> str:
        def remoteness(name: str) -> tuple[bool, int]:
            here, there = ([*filter(None, one.split("."))] for one in (scope, _scope(name)))
            shared = sum(here[: i + 1] == there[: i + 1] for i in range(len(here)))
            is_misspelled = role not in PERIODS and _field(name) != role
            return is_misspelled, 100 * (len(here) - shared) + len(there)

        best = [name for name in offers if remoteness(name) == min(map(remoteness, offers))]
        if len(best) > 1:
            raise InputError(
                f"{self.path} has {listing(best)}, any of which could be {role}. Choose one, as "
                f"with {option({**self.names, role: best[0]})}."
            )
        return best[0]
