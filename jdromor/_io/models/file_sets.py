"""A model kept as one file for each matrix, or as one sheet for each."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from jdromor._errors import InputError, notify
from jdromor._io.formats import binary, text, workbooks
from jdromor._io.formats.matrices import Hints, Style, list_matrix
from jdromor._io.formats.variables import Variables, preferred
from jdromor._io.formats.workbooks import Sheet
from jdromor._io.models import roles
from jdromor._io.models.roles import Names
from jdromor._io.paths import probing

_TEXT = r"mtx|mm|csv|tsv|txt|dat|hb|rb|rsa|rua|matrix"
_OTHER = "|".join(suffix[1:] for suffix in (*workbooks.SUFFIXES, ".npy", ".mat"))
_SUFFIX = re.compile(rf"(\.(?:{_TEXT}|(?P<other>{_OTHER})))?(\.gz)?$", re.I)
_ABAQUS_STEP = re.compile(r"(?<=_STIF|_MASS|_DMPV|_DMPS)\d+(?=\.mtx)")
_SEPARATORS = "._- "
_OPTIONAL_MATRIX = re.compile(r"(?<![^._\- ])[DEM](?![^._\- ])")
_BYTES_OF_AN_ENTRY = 64


class _Pattern(NamedTuple):
    """What the names of a set's files share, before and after the name of the matrix."""

    before: str
    after: str

    @property
    def is_plain(self) -> bool:
        """Whether the matrix's name comes last and stands apart, as in A.csv, rod_A.mtx, rod.A."""
        return not self.after and self.before[-1:] in _SEPARATORS

    @property
    def stems(self) -> set[str]:
        """The names by which a user might call the whole set."""
        before, after = self
        stems = {before, before + after, before + after.lstrip(_SEPARATORS)}
        return {stem.strip(_SEPARATORS) for stem in stems} | {before[:-1] * self.is_plain}

    def name_in(self, file: Path) -> str | None:
        before = re.escape(self.before)
        if self.is_plain and self.before:
            before = re.escape(self.before[:-1]) + "[._ -]"
        match = re.fullmatch(rf"{before}(\w+){re.escape(self.after)}", base_name(file))
        return match[1] if match else None


def base_name(file: Path) -> str:
    """Return a file's name without its suffix, or the number of the step that Abaqus appends."""
    return _SUFFIX.sub("", _ABAQUS_STEP.sub("", file.name), count=1)


def find_members(path: Path, names: Names) -> dict[str, Path]:
    """Return the files of the set that a folder holds, a file belongs to, or a stem names."""
    folder = path if path.is_dir() else path.parent
    try:
        files = sorted(one for one in folder.iterdir() if one.is_file() and one.name[0] != ".")
    except OSError:
        return {}
    known = {word.lower() for word in (*roles.ROLE_OF, *names.values()) if word}
    # Wherever a known name occurs in a file's name, the rest of that name is a pattern.
    sets: dict[_Pattern, dict[Path, str | None]] = {}
    for file, base in zip(files, map(base_name, files), strict=True):
        for word in (one for one in known if one in base.lower()):
            for match in re.finditer(f"(?=({re.escape(word)}))", base, re.I):
                pattern = _Pattern(base[: match.start()], base[match.end(1) :])
                if pattern.is_plain and pattern.before:  # rod.A and rod_B.csv are one set
                    pattern = _Pattern(pattern.before[:-1] + "_", "")
                sets.setdefault(pattern, {})[file] = roles.role_of(word, names)

    def has_dynamics(pattern: _Pattern) -> bool:
        return "A" in (present := {*sets.get(pattern, {}).values()}) or {"M", "K"} <= present

    def is_complete(pattern: _Pattern) -> bool:
        return has_dynamics(pattern) and "B" in sets[pattern].values()

    patterns = [one for one in sets if is_complete(one) or (has_dynamics(one) and one.is_plain)]
    if path.is_file():
        own = [one for one in sets if path in sets[one]]
        patterns = [one for one in patterns if one in own] or [one for one in own if one.is_plain]
    elif not path.is_dir():
        patterns = [one for one in patterns if path.name in one.stems]
    patterns = preferred(patterns, is_complete, lambda one: one.is_plain)
    if len(patterns) > 1:
        examples = ", ".join(min(sets[one]).name for one in patterns)
        remedy = "Keep one set in the folder" if path.is_file() else "Name one of these files"
        raise InputError(f"{path} stands for several models ({examples}). {remedy}.")
    if not patterns:
        return {}
    # An exporter writes job.sti and job.mas, and the user adds B.csv and C.csv, or names them.
    bare = _Pattern("", "")
    wanted = {*names, *(() if is_complete(patterns[0]) or has_dynamics(bare) else roles.PORTS)}
    added = [file for file, role in sets.get(bare, {}).items() if role in wanted]
    return _members(bare, added, known) | _members(patterns[0], files, known)


def _members(pattern: _Pattern, files: list[Path], known: set[str]) -> dict[str, Path]:
    groups: dict[str, dict[Path, str]] = {}
    for file in files:
        if (name := pattern.name_in(file)) is not None and not _holds_several(file):
            groups.setdefault(name.lower(), {})[file] = name
    members = {}
    for key, group in groups.items():
        # A CSV is often kept beside the workbook or array that it was exported from.
        file, *others = preferred(group, _is_text)
        if others and key in known:
            raise InputError(f"{file} and {others[0]} are the same matrix. Remove one.")
        members[group[file]] = file
    return members


def _holds_several(file: Path) -> bool:
    """Whether a file has several variables, as a result that was saved beside the set has."""
    count = 0
    with probing(file):
        count = len(binary.list_variables(file)) if binary.is_binary(file) else 0
    return count > 1


def _is_text(file: Path) -> bool:
    return not any(suffix["other"] for suffix in _SUFFIX.finditer(file.name))


def report_misnamed(members: dict[str, Path], names: Names) -> None:
    """Name a file with D, E or M in its name that misses the pattern, and has no A of its own."""
    settled, example = {*map(str.upper, members), *names}, min(members.values())
    bases = {base_name(file): file for file in sorted(example.parent.iterdir()) if file.suffix}
    for base, file in bases.items():
        match = _OPTIONAL_MATRIX.search(base) if base != file.name else None
        if not match or match[0] in settled or (match[0] != "D" and file in members.values()):
            continue  # a member of A's size is reported as unused
        if not any(base[: match.start()] + one + base[match.end() :] in bases for one in "AK"):
            notify(
                f"{file} is not named like {example.name}, so the model does not use it. If it is "
                "a matrix of the model, rename it."
            )


def list_matrices(
    sources: Mapping[str, Path] | Mapping[str, Sheet], decimal: str | None, names: Names
) -> Variables:
    """List a set's files or sheets. A or K comes first, since it shows the style and the size."""
    given = {label: roles.role_of(label, names) for label in sources}
    possible = roles.possible_roles(given.values(), names)
    given = {label: role if role in possible else None for label, role in given.items()}
    rank = {"A": 0, "K": 0, "M": 1, None: 3}
    found: Variables = {}
    style, states = Style(), 0
    for label, role in sorted(given.items(), key=lambda pair: rank.get(pair[1], 2)):
        source, is_square = sources[label], role not in ("D", *roles.PORTS)
        if _is_skipped(source, role, states):
            continue
        shape = states * (role not in ("D", *roles.OUTPUTS)), states * (role not in ("B", "D"))
        hints = Hints((label.lower(),), decimal, is_square, style, min_shape=shape)
        path = source if isinstance(source, Path) else source.path
        with contextlib.nullcontext() if role else probing(path):
            found[label.strip()], style = list_matrix(source, hints)
            states = states or found[label.strip()].side
    return found


def _is_skipped(source: Path | Sheet, role: str | None, states: int) -> bool:
    """Skip a blank D, and a file with no role that is too large to have the size of A."""
    if isinstance(source, Sheet):
        return role == "D" and not source.rows
    size = source.stat().st_size
    if role == "D":
        return not size or (_is_text(source) and not any(text.numbered(text.read_lines(source))))
    return role is None and size >= _BYTES_OF_AN_ENTRY * (states + 32) ** 2
