"""From the bytes of a text file to rows of cells, however it was saved."""

import codecs
import csv
import gzip
import re
from pathlib import Path
from typing import NamedTuple

from jdromor._errors import InputError
from jdromor._io.paths import reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
    | {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789+-."}  # full-width forms
)
_NUMERIC = re.compile(r"""["']?[-+]?[.,]?\d[\d.,]*([eEdD][-+]?\d+)?["']?""")
_SPACED = " "


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False


def read_lines(path: Path) -> list[str]:
    with reading(path, "text file"):
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        text = _decode(data)
    if re.search(r"[\x00-\x08\x0e-\x1b]", text):
        raise InputError(f"{path} is not a text file. If it is a spreadsheet, save it as CSV.")
    return re.split(r"\r*\n|\r", text.translate(_LOOKALIKES))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:2000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.4 * len(head) and not head[1 - start :: 2].count(0):
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:  # digits are the same in every code page; only names can suffer
        return data.decode("cp1252", errors="replace")


def numbered(lines: list[str]) -> list[tuple[int, str]]:
    """The lines that hold something, with their numbers."""
    return [
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"') and not line.startswith("```")
    ]


def is_comment(line: str) -> bool:
    # A spreadsheet's error values, such as #N/A, are data and must be reported.
    return re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A|#)|%|//)", line) is not None


def find_delimiter(lines: list[str]) -> str:
    """Judged by the rows at the end, which are data and not titles."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        return declared[1]
    body = [line for _, line in numbered(lines) if not is_comment(line)]
    body = [line for line in body[-200:] if re.search(r"\d", line)]
    body = body[len(body) // 2 :]
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in body]

    def common(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in unquoted) > len(body)

    for delimiter in ";|":
        if common(re.escape(delimiter) + r"(?!$)"):
            return delimiter
    if common(r"\t") and not common(r",\s*\t"):
        # Runs of tabs or spaces align columns; single tabs separate cells that may be empty.
        return _SPACED if common(r"\t\t|\d +[-+]?\d*\.\d") else "\t"
    spaced = [line.split() for line in unquoted]
    if 2 * sum(_are_spaced_numbers(cells) for cells in spaced) > len(body):
        return _SPACED
    if common(r";$") and not common(r",\s|,.*,|\..*,|,.*\."):
        return ";"
    return "," if common(",") or not common(r"\s") else _SPACED


def _are_spaced_numbers(cells: list[str]) -> bool:
    numbers = (_NUMERIC.fullmatch(cell.rstrip(";")) and not cell.endswith(",") for cell in cells)
    return len(cells) > 1 and all(numbers)


def split_rows(path: Path, lines: list[str], delimiter: str) -> list[Row]:
    rows = []
    for number, line in numbered(lines):
        if number == 1 and re.fullmatch(r'"?sep=."?\s*', line):
            continue
        comment = is_comment(line)
        line = line.lstrip("#%/ \t") if comment else line
        if delimiter != ";":
            line = line.rstrip().removesuffix(";") if delimiter != "\t" else line
        if delimiter == _SPACED:
            # In an aligned heading, a single space may be part of a name. Offer that reading too.
            names = re.split(r"\s{2,}|\t", line.strip())
            if 1 < len(names) < len(line.split()) and not any(
                map(_NUMERIC.fullmatch, line.split())
            ):
                rows.append(Row(number, [name.strip("\"'") for name in names], comment))
            line = " ".join(line.split())
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{path}, row {number}: {error}. Save it as plain CSV.") from None
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(Row(number, cells, comment))
    return rows
