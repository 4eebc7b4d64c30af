"""A model kept as one file per matrix, in Matrix Market or delimited text."""

import re
from pathlib import Path
from typing import Any

from jdromor._errors import InputError
from jdromor._io import text
from jdromor._io.matrices import Style, read_matrix

_MEMBER = re.compile(
    r"(?P<stem>.*[._-]|)(?P<name>[A-E]|dt|Ts)(\.(mtx|csv|tsv|txt|dat))?(\.gz)?", re.IGNORECASE
)


def find_members(path: Path) -> dict[str, Path]:
    """The files of the set that a folder holds, that a file belongs to, or that a stem names."""
    folder = path if path.is_dir() else path.parent
    sets: dict[str, dict[str, list[Path]]] = {}
    try:
        files = sorted(file for file in folder.iterdir() if file.is_file())
    except OSError:
        return {}
    for file in files:
        if (match := _MEMBER.fullmatch(file.name)) and not file.name.startswith("."):
            sets.setdefault(match["stem"][:-1], {}).setdefault(match["name"].lower(), []).append(
                file
            )
    if path.is_dir():
        stems = [stem for stem, members in sets.items() if "a" in members]
        if len(stems) > 1:
            examples = ", ".join(sets[stem]["a"][0].name for stem in stems)
            raise InputError(f"{path} holds several models ({examples}). Name one of these files.")
    elif path.exists():
        match = _MEMBER.fullmatch(path.name)
        stems = [match["stem"][:-1]] if match else []
    else:
        stems = [path.name]
    members = sets.get(stems[0], {}) if stems else {}
    for rivals in members.values():
        if len(rivals) > 1:
            raise InputError(f"{rivals[0]} and {rivals[1]} are the same matrix. Remove one.")
    return {name: rivals[0] for name, rivals in members.items()}


def read_members(members: dict[str, Path], decimal: str | None) -> dict[str, Any]:
    variables, style = {}, Style()
    for name, file in sorted(members.items()):  # A first: being square, it shows the style
        if name == "d" and not (file.stat().st_size and text.numbered(text.read_lines(file))):
            continue
        square = name in ("a", "e", "dt", "ts")
        variables[name], found = read_matrix(file, decimal, style, square=square)
        style = Style(style.decimal or found.decimal, style.counted or found.counted)
    return variables
