"""A model kept as one file for each matrix, or as one sheet for each."""

import contextlib
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from jdromor._errors import InputError, notify
from jdromor._io.formats import binary, matrices, text, workbooks
from jdromor._io.formats.matrices import Request, Style
from jdromor._io.formats.stored import Variables
from jdromor._io.formats.tables import arrange, check_decimal
from jdromor._io.models import roles
from jdromor._io.paths import glancing
from jdromor._limits import max_states

_TEXT = r"mtx|mm|csv|tsv|txt|dat"
_OTHER = "|".join(suffix[1:] for suffix in (*workbooks.SUFFIXES, ".npy", ".mat"))
_SUFFIX = re.compile(rf"(\.(?:{_TEXT}|(?P<other>{_OTHER})))?(\.gz)?$", re.I)
_SEPARATORS = "._- "
_STRAY = re.compile("(?<![^{0}])[DEM](?![^{0}])".format(re.escape(_SEPARATORS)))
_BYTES_OF_AN_ENTRY = 64


class _Pattern(NamedTuple):
    """What the names of a set's files share, before and after the name of the matrix."""

    before: str
    after: str

    @property
    def is_plain(self) -> bool:
        """As in A.csv, rod_A.mtx and rod.A."""
        return not self.after and self.before[-1:] in _SEPARATORS

    @property
    def key(self) -> "_Pattern":
        return _Pattern(self.before[:-1] + "_" * bool(self.before), "") if self.is_plain else self

    def name_in(self, file: Path) -> str | None:
        before = re.escape(self.before)
        if self.is_plain and self.before:
            before = re.escape(self.before[:-1]) + "[._ -]"
        match = re.fullmatch(rf"{before}(\w+){re.escape(self.after)}", _base(file))
        return match[1] if match else None


def _base(file: Path) -> str:
    return _SUFFIX.sub("", file.name, count=1)


def without_suffix(path: Path, name: str) -> str:
    """A matrix may be named by its file, M.csv, as well as M."""
    file = (path if path.is_dir() else path.parent) / name
    return _base(file) if os.path.isfile(file) else name


def _patterns(file: Path, words: Collection[str]) -> Iterator[_Pattern]:
    base = _base(file)
    for word in words:
        for match in re.finditer(f"(?=({re.escape(word)}))", base, re.I):
            yield _Pattern(base[: match.start()], base[match.end(1) :]).key


def find_members(path: Path, names: Mapping[str, str]) -> dict[str, Path]:
    """The files of the set that a folder holds, that a file belongs to, or that a stem names."""
    folder = path if path.is_dir() else path.parent
    try:
        files = sorted(one for one in folder.iterdir() if one.is_file() and one.name[0] != ".")
    except OSError:
        return {}
    known = {word.lower() for word in (*roles.KNOWN_NAMES, *names.values()) if word}
    # The names under which each pattern occurs, without trying every pattern on every file.
    occurrences: dict[_Pattern, dict[str, Path]] = {}
    for file in files:
        for word in known:
            for pattern in _patterns(file, [word]):
                occurrences.setdefault(pattern, {})[word] = file

    def is_a_set(pattern: _Pattern) -> bool:
        has_lead, has_inputs = roles.outline(occurrences[pattern], names)
        return has_lead and (has_inputs or pattern.is_plain)

    patterns = list(filter(is_a_set, occurrences))
    if path.is_file():
        own = set(_patterns(path, known))
        patterns = [one for one in patterns if one in own] or [one for one in own if one.is_plain]
    elif not path.is_dir():
        patterns = [one for one in patterns if path.name in _stems(one)]
    for is_preferred in (
        lambda one: all(roles.outline(occurrences[one], names)),
        lambda one: one.is_plain,
    ):
        patterns = list(filter(is_preferred, patterns)) or patterns
    if len(patterns) > 1:
        examples = ", ".join(min(occurrences[one].values()).name for one in patterns)
        remedy = "Keep one set in the folder" if path.is_file() else "Name one of these files"
        raise InputError(f"{path} stands for several models ({examples}). {remedy}.")
    return _members(patterns[0], files, known) if patterns else {}


def report_strays(members: dict[str, Path], names: Mapping[str, str]) -> None:
    """A mass or feedthrough matrix whose name misses the pattern, and that has no A of its own."""
    settled, example = {*map(str.upper, members), *names}, min(members.values())
    bases = {_base(file): file for file in sorted(example.parent.iterdir()) if file.suffix}
    for base, file in bases.items():
        match = _STRAY.search(base) if base != file.name else None
        if not match or match[0] in settled or (match[0] != "D" and file in members.values()):
            continue  # a member of A's size is reported as unused
        if not any(base[: match.start()] + lead + base[match.end() :] in bases for lead in "AK"):
            notify(
                f"{file} is not named like {example.name}, so the model does not use it. If it is "
                "a matrix of the model, rename it."
            )


def _stems(pattern: _Pattern) -> set[str]:
    before, after = pattern
    stems = {before, before + after, before + after.lstrip(_SEPARATORS)}
    return {stem.strip(_SEPARATORS) for stem in stems} | {before[:-1] * pattern.is_plain}


def _members(pattern: _Pattern, files: list[Path], known: set[str]) -> dict[str, Path]:
    rivals: dict[str, list[tuple[str, Path]]] = {}
    for file in files:
        if (name := pattern.name_in(file)) is not None and not _holds_several(file):
            rivals.setdefault(name.lower(), []).append((name, file))
    members = {}
    for key, group in rivals.items():
        # A CSV is often kept beside the workbook or array that it was exported from.
        group = [one for one in group if _is_text(one[1])] or group
        if len(group) > 1 and key in known:
            raise InputError(f"{group[0][1]} and {group[1][1]} are the same matrix. Remove one.")
        members[group[0][0]] = group[0][1]
    return members


def _holds_several(file: Path) -> bool:
    """Such as a result that was saved beside the set."""
    count = 0
    if binary.is_binary(file):
        with glancing(file):
            count = len(binary.list_variables(file))
    return count > 1


def _is_text(file: Path) -> bool:
    suffix = _SUFFIX.search(file.name)
    return suffix is None or not suffix["other"]


def _in_order(labels: Collection[str], names: Mapping[str, str]) -> list[tuple[str, str | None]]:
    """With their roles. The square matrices come first, since they show the style and the size."""
    parts = roles.by_name(labels, names)
    return sorted(parts.items(), key=lambda part: (part[1] not in roles.LEADS, part[1] is None))


def list_members(
    members: dict[str, Path], decimal: str | None, names: Mapping[str, str]
) -> Variables:
    found: Variables = {}
    style, states = Style(), 0
    for name, role in _in_order(members, names):
        file = members[name]
        rows = states if states > max_states() else None
        request = Request((name.lower(),), decimal, role not in roles.OBLONG, style, max_rows=rows)
        if role is None:  # only of interest if it has the size of A
            if file.stat().st_size < _BYTES_OF_AN_ENTRY * (states + 32) ** 2:
                with glancing(file):
                    found[name] = matrices.list_matrix(file, request)[0]
        elif role != "D" or not _is_blank(file):
            found[name], shown = matrices.list_matrix(file, request)
            style, states = style.merged(shown), states or max(found[name].shape, default=1)
    return found


def _is_blank(file: Path) -> bool:
    if not _is_text(file) or file.stat().st_size == 0:
        return file.stat().st_size == 0
    return not any(text.numbered(block.split("\n")) for block in text.read_blocks(file))


def list_sheets(path: Path, decimal: str | None, names: Mapping[str, str]) -> Variables:
    check_decimal(decimal)
    sheets = workbooks.read_sheets(path)
    found: Variables = {}
    style = Style()
    for title, role in _in_order(sheets, names):
        if role == "D" and not sheets[title]:
            continue
        with contextlib.suppress(*[InputError] * (role is None)):
            table = arrange(f"{path}, sheet {title!r}", sheets[title], decimal or style.decimal)
            request = Request((), decimal, role not in roles.OBLONG, style)
            found[title.strip()], shown = matrices.from_table(table, request)
            style = style.merged(shown)
    return found
