"""What one cell of text holds: a number in some notation, a word, or a missing value."""

import re

EXPONENT = r"([eEdD][-+]?\d+)?"
FORTRAN_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([-+]?\d+)|([-+]\d{3}))?", re.ASCII
)


def _notation(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}(\{point}\d*)?|\{point}\d+){EXPONENT}", re.ASCII)


NOTATIONS = {".": _notation(".", ", '’"), ",": _notation(",", ". '’")}
# Meant as data, but unusable. Such a cell is reported; it is never taken for a heading.
_INVALID = re.compile(
    r"(?i)[-+]?(nan|inf(inity)?)|n/?a|null|none|\?|#.*|\(\d+[.,]\d+\)|[\d.,]+[-%]"
)


def is_number(cell: str) -> bool:
    return any(notation.fullmatch(cell) for notation in NOTATIONS.values())


def is_word(cell: str) -> bool:
    return bool(cell) and not is_number(cell) and not _INVALID.fullmatch(cell)


def fortran_float(cell: str) -> float:
    """Read 2.5D1, or 0.1-100 whose exponent left no room for its letter. Return NaN on failure."""
    match = FORTRAN_NUMBER.fullmatch(cell)
    return float(f"{match[1]}e{match[2] or match[3] or 0}" if match else "nan")


def fault(cell: str, point: str) -> str:
    """Say why a cell cannot be used as a number, and what to do."""
    if not cell:
        return "the cell is empty. Fill it in, or delete the row."
    if is_number(cell) and not NOTATIONS[point].fullmatch(cell):
        return f"{cell!r} does not use the decimal mark {point!r} of the rest. Use one throughout."
    return f"{cell[:40]!r} is not a finite number. Correct it, or delete the row."
