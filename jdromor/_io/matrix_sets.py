"""A model kept as one file per matrix, in Matrix Market or delimited text."""

import io
import re
from pathlib import Path
from typing import Any

import scipy.io

from jdromor._errors import InputError
from jdromor._io import tables, text
from jdromor._io.paths import reading
from jdromor._limits import check_size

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
    variables, notation = {}, None
    for name, file in sorted(members.items()):  # A first: being square, it shows the notation
        if name == "d" and not file.stat().st_size:
            continue
        lines = text.read_lines(file)
        if name == "d" and not text.numbered(lines):
            continue
        if is_matrix_market(file, lines):
            variables[name] = read_matrix_market(file, lines)
            continue
        square = name in ("a", "e", "dt", "ts")
        variables[name], used = tables.read_matrix(file, lines, decimal, notation, square=square)
        notation = notation or used
    return variables


def is_matrix_market(path: Path, lines: list[str]) -> bool:
    declared = "%%matrixmarket" in "".join(lines[:20]).lower()
    if not declared and ".mtx" in path.name.lower():  # its triplets must not pass for a matrix
        raise InputError(f"{path} lacks the %%MatrixMarket line at its top. Export it again.")
    return declared


def read_matrix_market(path: Path, lines: list[str]) -> Any:
    with reading(path, "Matrix Market file"):
        header, *rest = text.numbered(lines)
        body = [
            (number, line.split()) for number, line in rest if not line.lstrip().startswith("%")
        ]
        # SciPy reads the longest prefix that is a number, so 1,5 or 1D3 would silently become 1.
        digits = (
            r"[-+]?\d+"
            if "integer" in header[1].lower()
            else r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?"
        )
        for number, cells in body:
            for column, cell in enumerate(cells, 1):
                if not re.fullmatch(digits, cell):
                    raise InputError(
                        f"{path}, row {number}, column {column}: {cell[:40]!r} is not a number of "
                        "the kind that the header declares. Correct it."
                    )
        check_size(str(path), tuple(map(int, body[0][1][:2])))
        entries = (
            re.sub("[dD]", "e", " ".join(cell.lstrip("+") for cell in cells)) for _, cells in body
        )
        banner = " ".join(["%%MatrixMarket", *header[1].lower().split()[1:]])
        return scipy.io.mmread(io.BytesIO("\n".join([banner, *entries, ""]).encode()))
