"""From the bytes of a text file to rows of cells, however it was saved."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Generator, Iterator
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
_CONTROLS = bytes([*range(9), *range(0x0E, 0x1A)])
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[mK]")  # in a log captured from a terminal
_LINES_IN_A_CELL = 20
_BLOCK_BYTES = 1 << 18
_HASHES = re.compile(r"\s*##+[\s,;]*")
SPACED = " "


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False


def refuse_sheet(path: Path, sheet: str | None) -> None:
    if sheet is not None and path.is_file():
        raise InputError(f"{path} is text, so it has no sheet {sheet!r}. Leave the name out.")


def read_lines(path: Path) -> list[str]:
    return [line for block in read_blocks(path) for line in block.split("\n")]


def read_blocks(path: Path, *, checked: bool = True) -> Generator[str, None, None]:
    """The text in runs of whole lines. Each run lacks its last line break."""
    with reading(path, "text file"), path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        pending = ""
        for piece in _decoded(stream):
            if checked and len((data := piece.encode()).translate(None, _CONTROLS)) < len(data):
                raise InputError(
                    f"{path} is not a text file. If it is a workbook or a MATLAB or NumPy file, "
                    "give it its usual suffix; otherwise save it as CSV."
                )
            piece = plain(piece)
            # A carriage return at the end may be the first half of a line break.
            end = piece.rfind("\n") + 1 or piece.rstrip("\r").rfind("\r") + 1
            if end:
                yield _tidied(pending + piece[:end])[:-1]
                pending = ""
            pending += piece[end:]
        yield _tidied(pending)


def plain(text: str) -> str:
    """With ordinary signs, digits and spaces in the place of their lookalikes."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_LOOKALIKES)


def _tidied(text: str) -> str:
    if "\x1b" in text:
        text = _COLOUR_CODE.sub("", text)
    if "\r" in text:
        text = text.replace("\r\n", "\n")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _decoded(stream: io.BufferedIOBase) -> Iterator[str]:
    data = stream.read(_BLOCK_BYTES)
    encoding = _encoding_of(data[:2000])
    decoder = codecs.getincrementaldecoder(encoding)()
    while data:
        following = stream.read(_BLOCK_BYTES)
        try:
            piece = decoder.decode(data, final=not following)
        except UnicodeDecodeError as error:
            if encoding != "utf-8":
                raise
            # Digits are the same in every code page; only names can suffer.
            decoder = codecs.getincrementaldecoder("cp1252")("replace")
            piece = decoder.decode(error.object)
        yield piece
        data = following


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.4 * len(head) and not head[1 - start :: 2].count(0):
            return encoding
    return "utf-8"


def numbered(lines: list[str], first: int = 1) -> list[tuple[int, str]]:
    """The lines that hold something, with their numbers."""
    return [
        (number, line)
        for number, line in enumerate(lines, first)
        if line.strip(' \t,;|"') and not line.startswith("```")
    ]


def is_comment(line: str) -> bool:
    # A spreadsheet's error values, such as #N/A and ####, are data and must be reported.
    single = r"#(?![A-Z/0]+[!?]|N/A|#|(NV|N/[BDV]|I/T|YOK|Н/Д)\b)"
    opening = rf"{single}|##+ ?(?!N/A)[^\W\d]|## |##+ [^#]* ##+$|##+[\s,;]*$|%|//"
    return re.match(rf"\s*({opening})", line) is not None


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
        return SPACED if common(r"\t\t|\d +[-+]?\d*\.\d") else "\t"
    spaced = [line.split() for line in unquoted]
    if 2 * sum(_are_spaced_numbers(cells) for cells in spaced) > len(body):
        return SPACED
    if common(r";$") and not common(r",\s|,.*,|\..*,|,.*\."):
        return ";"
    return "," if common(",") or not common(r"\s") else SPACED


def _are_spaced_numbers(cells: list[str]) -> bool:
    numbers = (_NUMERIC.fullmatch(cell.rstrip(";")) and not cell.endswith(",") for cell in cells)
    return len(cells) > 1 and all(numbers)


def split_rows(path: Path, lines: list[str], delimiter: str, first: int = 1) -> list[Row]:
    """`first` is the number of the first line."""
    rows = []
    for number, line in numbered(_with_cells_unbroken(lines, delimiter), first):
        if number == 1 and re.fullmatch(r'"?sep=."?\s*', line):
            continue
        comment = is_comment(line) and not _HASHES.fullmatch(line)
        line = line.lstrip("#%/ \t") if comment else line
        if delimiter != ";":
            line = line.rstrip().removesuffix(";") if delimiter != "\t" else line
        if delimiter == SPACED:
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
    return with_banners_marked(rows)


def _with_cells_unbroken(lines: list[str], delimiter: str) -> list[str]:
    """A quoted cell may hold line breaks. Its later lines are left empty, to keep the numbering."""
    edge, inside = re.escape(delimiter), r'(?:[^"]|"")*'
    record = re.compile(rf'(?:(?:"{inside}"|[^"\n{edge}]*)(?:{edge}|$))*')
    lines = list(lines)
    for start, line in enumerate(lines):
        if line.count('"') % 2 and not is_comment(line):
            later = range(start + 1, min(start + _LINES_IN_A_CELL, len(lines)))
            for end in later:
                if record.fullmatch("\n".join(parts := lines[start : end + 1])):
                    lines[start : end + 1] = [" ".join(parts)] + [""] * (end - start)
                    break
    return lines


def with_banners_marked(rows: list[Row]) -> list[Row]:
    """A line of hashes is a banner, unless it could be a number too wide for its one column."""

    def is_text(row: Row) -> bool:
        return row.comment or any(cell[:1].isalpha() for cell in row.cells)

    for index, row in enumerate(rows):
        if len(row.cells) == 1 and _HASHES.fullmatch(row.cells[0]):
            above, below = rows[max(index - 1, 0) : index], rows[index + 1 : index + 4]
            if (
                any(one.comment and one.cells for one in above)
                or any(map(is_text, below[:1]))
                or any(len(one.cells) > 1 for one in above + below)
            ):
                rows[index] = Row(row.line, [], comment=True)
    return rows
