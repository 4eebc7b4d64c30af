"""Which variable of a file has which role in a model. Only names and shapes are looked at.

A *scope* is a struct, or "" for the top level of the file. A scope holds a model if it has a
*system matrix*, which is A, or K beside M; that gives the number of states. The other roles are
filled from the same scope or, failing that, from the scopes around it.
"""

from pathlib import Path

from jdromor._errors import InputError, notify
from jdromor._io.formats.variables import Variables, field_of, listing, preferred, scope_of
from jdromor._io.models import roles
from jdromor._io.models.roles import DELAYS, OUTPUTS, PERIODS, PORTS, Names, option


class RoleIndex:
    """A file's variables, indexed by scope and by the role that their names suggest."""

    def __init__(self, path: Path, variables: Variables, names: Names) -> None:
        self.path, self.variables, self.names = path, variables, names
        self.scopes: dict[str, dict[str, str]] = {}
        for name in sorted(variables):  # where a name occurs in both cases, capitals come first
            if role := roles.role_of(field_of(name), names):
                self.scopes.setdefault(scope_of(name), {}).setdefault(role, name)
        self._named = {role: self._matching(role, name) for role, name in names.items() if name}
        for role, found in self._named.items():
            for name in found:
                self.scopes.setdefault(scope_of(name), {})[role] = name
        self.system_matrices = {s: one for s in self.scopes if (one := self._system_matrix(s))}

    def _matching(self, role: str, given: str) -> list[str]:
        """Return the variables whose full names end in the name that the user gave."""
        found = [one for one in self.variables if f".{one}".lower().endswith(f".{given}".lower())]
        if not found:
            raise InputError(
                f"{self.path} has no variable {given!r} to take as {role}. Choose one of "
                f"{listing(self.variables)}."
            )
        return preferred(found, lambda one: one.endswith(given))

    def _system_matrix(self, scope: str) -> str | None:
        own = self.scopes[scope]
        if "A" in roles.possible_roles(own, self.names):
            A = self.variables[own["A"]]
            if (A.is_square(A.side) and A.size > 1) or not {"M", "K"} <= set(own):
                return own["A"]
        return own.get("K") if "M" in own or "M" in self.names else None

    def models(self) -> list[str]:
        """Return the scopes that are likeliest to hold a model."""
        preferences = self.is_plausible, self.has_inputs, self._is_first_order
        return preferred(self.system_matrices, *preferences)

    def is_plausible(self, scope: str) -> bool:
        """Whether the scope has a system matrix that is more than a parameter called a or k."""
        if (name := self.system_matrices.get(scope)) is None:
            return False
        matrix, has_outputs = self.variables[name], self.scopes[scope].keys() & OUTPUTS
        is_parameter = matrix.size <= 1 and (field_of(name).islower() or not has_outputs)
        return matrix.is_numeric and matrix.is_square(matrix.side) and not is_parameter

    def has_inputs(self, scope: str) -> bool:
        return "B" in self.scopes[scope] or "B" in self._find(scope)

    def _is_first_order(self, scope: str) -> bool:
        return self.system_matrices[scope] == self.scopes[scope].get("A")

    def belongs_elsewhere(self, name: str, scope: str) -> bool:
        """Whether the innermost model around a variable is another than the one in `scope`."""
        while (name := scope_of(name)) and name != scope and not self.is_plausible(name):
            pass
        return name != scope and self.is_plausible(name)

    def assign(self, scope: str, *, needs_outputs: bool, needs_damping: bool) -> dict[str, str]:
        """Return the variable for each role, with a notice wherever that is a guess."""
        found = self._find(scope)
        unneeded = set() if needs_outputs or "B" not in self.scopes[scope] else {*OUTPUTS, "D"}
        for role in (found.keys() & unneeded) - {*self.scopes[scope], *self.names}:
            del found[role]
        if "A" not in found:
            self._settle_damping(found, needs_damping)
        for role, name in found.items():
            if role not in self.names and self._is_guess(role, scope, found):
                notify(
                    f"{name} in {self.path} is taken as {roles.MEANINGS.get(role, role)}. If it "
                    f"is something else, pass {option(self.names, **{role: ''})}."
                )
        return found

    def _is_guess(self, role: str, scope: str, found: dict[str, str]) -> bool:
        name, others = found[role], [found.get(one, "") for one in "ABC"]
        if role == "C":  # it comes from a struct that has no other part of the model
            return scope_of(name) not in (scope, scope_of(found.get("B", scope)))
        if role not in ("D", "E") or not self.variables[name].size:
            return role in roles.DAMPING_COEFFICIENTS and field_of(name) != "damping_ratio"
        has_other_case = field_of(name).islower() and all(field_of(one).isupper() for one in others)
        is_apart = scope_of(name) not in (scope, *map(scope_of, others))
        plain_a = name.removesuffix(field_of(name)) + "A"
        is_beside_another_a = plain_a in self.variables and plain_a not in found.values()
        return has_other_case or is_apart or (is_beside_another_a and "A" in self.names)

    def _settle_damping(self, found: dict[str, str], needs_coefficients: bool) -> None:
        """Authors call the damping D, E or C. Otherwise C is the output, and D the feedthrough."""
        side = self.variables[found["K"]].side
        square = [role for role in found if self.variables[found[role]].is_square(side)]
        unnamed = found.keys() - self.names.keys()
        if "Ca" in square and "Ca" in unnamed and (found.keys() & OUTPUTS) - {*square}:
            del found["Ca"]  # beside a few sensors, it is more likely a damping of the air
        has_other_outputs = bool(found.keys() & {"Cp", "Cv", "Ca"})
        has_square_c = "C" in square and "C" in unnamed
        options = [role for role in "ED" if role in square]
        options += ["C"] * (has_square_c and has_other_outputs)
        options = preferred(options, lambda role: role in unnamed)
        if "damping" not in self.names and "damping" not in found:
            if (options[:2] == ["E", "D"] and "C" not in square) or (has_square_c and not options):
                raise InputError(
                    f"{self.path} leaves open which matrix is the damping. Name it, as with "
                    f"{option(self.names, damping=found[(options or 'C')[0]])}."
                )
            if (chosen := (options or "E")[0]) in found:
                found["damping"] = found.pop(chosen)
        # A square C beside other outputs is not used, nor is a square D unless C is square too.
        is_spare = {"C": has_other_outputs, "D": "C" not in square}
        unused = {role for role in square if is_spare.get(role) and side > 1}
        if not needs_coefficients or ("damping" in found and self.variables[found["damping"]].size):
            unused |= {*roles.DAMPING_COEFFICIENTS}
        elif found.keys() & {"alpha", "beta"}:
            unused |= {"alpha", "beta"} if "damping_ratio" in self.names else {"damping_ratio"}
        for role in {"E"} | (unused & unnamed):
            found.pop(role, None)
        if "C" in found and found.setdefault("Cp", found["C"]) != found.pop("C"):
            raise InputError(f"{self.path} has both C and Cp for the positions. Keep one.")

    def _find(self, scope: str) -> dict[str, str]:
        """Fill the roles from the scope itself, then as the user said, then from other scopes."""
        own, states = self.scopes[scope], self.variables[self.system_matrices[scope]].side
        possible = roles.FIRST_ORDER if self._is_first_order(scope) else roles.SECOND_ORDER
        found = {role: own[role] for role in possible if role in own}
        for role in self._named.keys() - found.keys():
            if role not in possible:
                raise InputError(
                    f"names gives {role}, which the model in {self.path} cannot have, being of "
                    f"{'first' if 'A' in possible else 'second'} order. Leave it out."
                )
            found[role] = self._nearest(scope, role, self._named[role])
        found = {r: name for r, name in found.items() if not self._is_namesake(r, found, states)}
        has_ports = "B" in found and bool(found.keys() & OUTPUTS)
        for role in possible:
            is_settled = role in found and (has_ports or field_of(found[role]) == role)
            if role in self.names or is_settled or (role in PERIODS and found.keys() & PERIODS):
                continue
            others = [one[role] for key, one in self.scopes.items() if key != scope and role in one]
            others = [one for one in others if self._may_borrow(one, role, scope, found, has_ports)]
            if others and (role not in found or role in map(field_of, others)):
                found[role] = self._nearest(scope, role, others)
        return found

    def _is_namesake(self, role: str, found: dict[str, str], states: int) -> bool:
        """Whether a variable only shares a role's name, as a signal e or d beside A and B does."""
        name, variable = found[role], self.variables[found[role]]
        if role in self.names:
            return False
        if role in ("Ca", *roles.DAMPING_COEFFICIENTS):
            return not self._fits(role, name, states)
        if role not in ("D", "E", "Ts") or not field_of(name).islower():
            return False
        if role == "Ts" or not field_of(found.get("A") or found["K"]).isupper():
            return role == "Ts" and variable.size > 1
        if role == "E" or "A" not in found or not variable.is_numeric:
            return not self._fits("E", name, states)
        counts = [self.variables[found[one]].size // (states or 1) for one in "BC" if one in found]
        return len(counts) == 2 and variable.size not in (1, counts[0] * counts[1])

    def _fits(self, role: str, name: str, states: int) -> bool:
        """Whether a variable has a shape that suits a role."""
        variable = self.variables[name]
        if role in PORTS:
            return variable.is_numeric and states in (*variable.shape, variable.size)
        if role in (*PERIODS, *roles.DAMPING_COEFFICIENTS):
            return variable.is_numeric and variable.size == 1
        return variable.is_numeric and (role in ("D", *DELAYS) or variable.is_square(states))

    def _may_borrow(
        self, name: str, role: str, scope: str, found: dict[str, str], has_ports: bool
    ) -> bool:
        """Whether a variable of another scope could fill a role of the model in `scope`."""
        other, states = scope_of(name), self.variables[self.system_matrices[scope]].side
        if not self._fits(role, name, states):
            return False
        if role not in PERIODS and self.belongs_elsewhere(name, scope):
            return False
        if role in PORTS:
            is_related = not (other and scope) or scope.split(".")[0] == other.split(".")[0]
            return is_related and not has_ports and (field_of(name) == role or states > 1)
        if other in {scope_of(found[one]) for one in PORTS if one in found}:
            return True
        if role in (*PERIODS, *DELAYS):
            return not other or scope.startswith(f"{other}.")
        return field_of(name) == "E" and states > 1 and other.startswith(f"{scope}.")

    def _nearest(self, scope: str, role: str, candidates: list[str]) -> str:
        """Choose the candidate with the role's own spelling, and then that nearest to `scope`."""

        def distance(name: str) -> tuple[bool, int, int]:
            here, there = ([*filter(None, one.split("."))] for one in (scope, scope_of(name)))
            shared = sum(here[: i + 1] == there[: i + 1] for i in range(len(here)))
            return role not in PERIODS and field_of(name) != role, -shared, len(there)

        best = [name for name in candidates if distance(name) == min(map(distance, candidates))]
        if len(best) > 1:
            raise InputError(
                f"{self.path} has {listing(best)}, any of which could be {role}. Choose one, as "
                f"with {option(self.names, **{role: best[0]})}."
            )
        return best[0]
