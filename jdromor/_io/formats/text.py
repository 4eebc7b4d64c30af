"""From the bytes of a text file to rows of cells, however it was saved."""

import csv
import gzip
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from jdromor._errors import InputError
from jdromor._io.paths import reading

SPACED = " "
"""The delimiter of a table whose cells are separated by any run of spaces and tabs."""

_PLAIN = str.maketrans(
    # Bytes that are not UTF-8 are taken as a Windows code page. Only names can suffer from that.
    {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    | {"\u2212": "-", "\u00a0": " ", "\udca0": " ", "\u202f": " "}
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789+-."}  # full-width forms
)
_NUMERIC = re.compile(r"""["']?[-+]?[.,]?\d[\d.,]*([eEdD][-+]?\d+)?["']?""")
_CONTROLS = bytes([*range(9), *range(0x0E, 0x1A)])
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[mK]")  # in a log captured from a terminal
_HASHES = re.compile(r"\s*##+[\s,;]*")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*')
_LINES_IN_A_CELL = 20
_BLOCK_LENGTH = 1 << 18


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False


def refuse_sheet(path: Path, sheet: str | None) -> None:
    if sheet is not None and path.is_file():
        raise InputError(f"{path} is text, so it has no sheet {sheet!r}. Leave the name out.")


def read_lines(path: Path) -> Iterator[str]:
    return (line for _, block in read_blocks(path) for line in block.split("\n"))


def read_opening(path: Path) -> str:
    """Return the first few thousand characters, which are enough to tell the format."""
    return next(read_blocks(path), (1, ""))[1][:5000]


def read_blocks(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the text in runs of whole lines, each with the number of its first line."""
    with reading(path, "text file"), path.open("rb") as raw:
        data = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        head, first = data.peek(2000)[:2000], 1
        newline = "\n" if b"\n" in head else None  # so that \r\r\n stays one line break
        with io.TextIOWrapper(data, _encoding_of(head), "surrogateescape", newline) as stream:
            while block := stream.read(_BLOCK_LENGTH) + stream.readline():
                block = plain(block)
                if len((encoded := block.encode()).translate(None, _CONTROLS)) < len(encoded):
                    raise InputError(
                        f"{path} is not a text file. If it is a workbook or a MATLAB or NumPy "
                        "file, give it its usual suffix; otherwise save it as text, such as CSV."
                    )
                yield first, block.removesuffix("\n")
                first += block.count("\n")


def plain(text: str) -> str:
    """Put ordinary signs, digits, spaces and line breaks in the place of their lookalikes."""
    text = text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN)
    text = _COLOUR_CODE.sub("", text) if "\x1b" in text else text
    text = text.replace("\r\n", "\n") if "\r" in text else text
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _encoding_of(head: bytes) -> str:
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if head.startswith("\ufeff".encode(encoding)):
            return encoding.rpartition("-")[0]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.4 * len(head) and not head[1 - start :: 2].count(0):
            return encoding
    return "utf-8"


def numbered(lines: Iterable[str], first: int = 1) -> Iterator[tuple[int, str]]:
    """Yield the lines that hold something, with their numbers."""
    for number, line in enumerate(lines, first):
        if line.strip(' \t,;|"') and not line.startswith("```"):
            yield number, line


def is_comment(line: str) -> bool:
    # A spreadsheet's error values, such as #N/A and ####, are data and must be reported.
    single = r"#(?![A-Z/0]+[!?]|N/A|#|(NV|N/[BDV]|I/T|YOK|Н/Д)\b)"
    opening = rf"{single}|##+ ?(?!N/A)[^\W\d]|## |##+ [^#]* ##+$|##+[\s,;]*$|%|//"
    return re.match(rf"\s*({opening})", line) is not None


def find_delimiter(lines: list[str]) -> str:
    """Find the delimiter from the last rows, since those are data and not titles."""
    if declared := _DECLARED_DELIMITER.fullmatch("".join(lines[:1])):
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
        return SPACED if common(r"\t\t|\d +[-+]?\d*\.\d") else "\t"
    number = rf"{_NUMERIC.pattern}(?:(?<!,)|;);*"
    if common(rf"^{number}(\s+{number})+$"):
        return SPACED
    if common(r";$") and not common(r",\s|,.*,|\..*,|,.*\."):
        return ";"
    return "," if common(",") or not common(r"\s") else SPACED


def split_rows(path: Path, lines: list[str], delimiter: str, first: int = 1) -> list[Row]:
    """Split lines into cells. `first` is the number of the first line."""
    rows = []
    for number, line in numbered(_with_cells_unbroken(lines, delimiter), first):
        if number == 1 and _DECLARED_DELIMITER.fullmatch(line):
            continue
        comment = is_comment(line) and not _HASHES.fullmatch(line)
        line = line.lstrip("#%/ \t") if comment else line
        line = line if delimiter in ";\t" else line.rstrip().removesuffix(";")
        if delimiter == SPACED:
            # In an aligned heading, a single space may be part of a name. Offer that reading too.
            names, words = re.split(r"\s{2,}|\t", line.strip()), line.split()
            if 1 < len(names) < len(words) and not any(map(_NUMERIC.fullmatch, words)):
                rows.append(Row(number, [name.strip("\"'") for name in names], comment))
            line = " ".join(words)
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{path}, row {number}: {error}. Save it as plain CSV.") from None
        rows.append(Row(number, trimmed(cells), comment))
    return with_banners_marked(rows)


def trimmed(cells: Iterable[str]) -> list[str]:
    """Strip each cell of spaces and apostrophes, and drop the empty cells at the end."""
    kept = [cell.strip().strip("'") for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _with_cells_unbroken(lines: list[str], delimiter: str) -> list[str]:
    """Join the lines of a quoted cell, leaving empty lines behind to keep the numbering."""
    edge, inside = re.escape(delimiter), r'(?:[^"]|"")*'
    record = re.compile(rf'(?:(?:"{inside}"|[^"\n{edge}]*)(?:{edge}|$))*')
    lines = list(lines)
    for start, line in enumerate(lines):
        if line.count('"') % 2 and not is_comment(line):
            for end in range(start + 1, min(start + _LINES_IN_A_CELL, len(lines))):
                if record.fullmatch("\n".join(parts := lines[start : end + 1])):
                    lines[start : end + 1] = [" ".join(parts)] + [""] * (end - start)
                    break
    return lines


def with_banners_marked(rows: list[Row]) -> list[Row]:
    """Make a line of hashes a comment, unless it could be a number too wide for its one column."""
    for index, row in enumerate(rows):
        if len(row.cells) == 1 and _HASHES.fullmatch(row.cells[0]):
            above, below = rows[max(index - 1, 0) : index], rows[index + 1 : index + 4]
            if (
                any(one.comment and one.cells for one in above)
                or any(one.comment or "".join(one.cells)[:1].isalpha() for one in below[:1])
                or any(len(one.cells) > 1 for one in above + below)
            ):
                rows[index] = Row(row.line, [], comment=True)
    return rows
