"""Spreadsheets, as the rows of text that their CSV would hold."""

import contextlib
import datetime
import decimal as exact
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from jdromor._errors import InputError
from jdromor._io.formats import text
from jdromor._io.formats.tables import Table, arrange, number_rows
from jdromor._io.formats.text import Row
from jdromor._io.formats.variables import listing, preferred
from jdromor._io.paths import reading

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


class Sheet(NamedTuple):
    """The cells of one sheet of a workbook, as text."""

    path: Path
    title: str
    rows: list[Row]

    def table(self, decimal: str | None) -> Table:
        return arrange(f"{self.path}, sheet {self.title!r}", self.rows, decimal)


def is_workbook(path: Path) -> bool:
    """Go by the suffix, except for .xls, under which instruments often write plain text."""
    if path.suffix.lower() != ".xls" or not path.is_file():
        return path.suffix.lower() in SUFFIXES
    with reading(path, "workbook"), path.open("rb") as stream:
        return stream.read(2) in (b"PK", b"\xd0\xcf")


def read_sheet(path: Path, name: str | None, usual_names: tuple[str, ...]) -> Sheet:
    """Read the sheet called `name`, or the only one with numbers, or the one with a usual name."""
    sheets = read_sheets(path, name)
    titles = [title for title in sheets if name is not None or number_rows(sheets[title].rows)]
    titles = preferred(titles, lambda title: title.strip().lower() in usual_names)
    if not titles:
        raise InputError(f"{path} holds no numbers. Check that it is the right file.")
    if len(titles) > 1:
        raise InputError(
            f"{path} has numbers on the sheets {listing([*map(repr, titles)])}. Choose one with "
            f"--sheet (in Python, sheet=), or rename it {usual_names[0]}."
        )
    return sheets[titles[0]]


def read_sheets(path: Path, name: str | None = None) -> dict[str, Sheet]:
    """Read the sheet called `name`, or all the visible ones."""
    with reading(path, "workbook"):
        read = _with_openpyxl if path.suffix.lower() in (".xlsx", ".xlsm") else _with_calamine
        return {title: Sheet(path, title, rows) for title, rows in read(path, name)}


def _titles(path: Path, visible: dict[str, bool], name: str | None) -> list[str]:
    if name is None:
        return [title for title in visible if visible[title]]
    titles = [title for title in visible if title.strip().lower() == str(name).strip().lower()]
    if not titles:
        known = ", ".join(map(repr, visible))
        raise InputError(f"{path} has no sheet {name!r}. Choose one of {known}.")
    return [name] if name in titles else titles[:1]


def _with_openpyxl(path: Path, name: str | None) -> Iterator[tuple[str, list[Row]]]:
    """Read with openpyxl. Calamine is faster, but gives errors such as #N/A as empty cells."""
    import openpyxl

    def book(*, results: bool) -> contextlib.closing[openpyxl.Workbook]:
        options = {"read_only": True, "keep_links": False, "data_only": results}
        return contextlib.closing(openpyxl.load_workbook(stream, **options))

    def cells(source: openpyxl.Workbook, title: str) -> list[tuple[object, ...]]:
        source[title].reset_dimensions()  # some writers state too small a size
        return list(source[title].iter_rows(values_only=True))

    with path.open("rb") as stream, book(results=False) as typed, book(results=True) as computed:
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in typed.worksheets}
        for title in _titles(path, visible, name):
            rows = cells(typed, title)
            places = ((i, j) for i, row in enumerate(rows) for j in range(len(row)))
            if formulas := [(i, j) for i, j in places if _is_formula(rows[i][j])]:
                rows = cells(computed, title)
                if all(rows[i][j] is None for i, j in formulas):
                    raise InputError(
                        f"{path}, sheet {title!r} has formulas that were never calculated. Open "
                        "it in a spreadsheet program and save it again."
                    )
            yield title, _rows(rows)


def _is_formula(cell: object) -> bool:
    return str(cell).startswith("=") or type(cell).__name__.endswith("Formula")


def _with_calamine(path: Path, name: str | None) -> Iterator[tuple[str, list[Row]]]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with path.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    visible = {one.name: one.visible == SheetVisibleEnum.Visible for one in book.sheets_metadata}
    for title in _titles(path, visible, name):
        yield title, _rows(book.get_sheet_by_name(title).to_python(skip_empty_area=False))


def _rows(values: Iterable[Iterable[object]]) -> list[Row]:
    rows = []
    for line, row in enumerate(values, 1):
        if cells := text.trimmed(map(_as_text, row)):
            comment = text.is_comment(cells[0]) and bool(cells[0].lstrip("#") or cells[0] == "#")
            cells[0] = cells[0].lstrip("#%/ ") if comment else cells[0]
            rows.append(Row(line, cells, comment))
    return text.with_banners_marked(rows)


def _as_text(value: object) -> str:
    if isinstance(value, float) and value % 1 > 0:
        # 1.5 as 15e-1: with no decimal mark, it agrees with any that numbers stored as text use.
        sign, digits, exponent = exact.Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, float):
        return f"{value:.0f}"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else text.plain(str(value))
