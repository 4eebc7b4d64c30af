"""Spreadsheets, as the rows of text that their CSV would hold."""

import contextlib
import datetime
import decimal as exact
from collections.abc import Iterable, Iterator
from pathlib import Path

from jdromor._errors import InputError
from jdromor._io.formats import text
from jdromor._io.formats.cells import is_number
from jdromor._io.formats.tables import Table, arrange, check_decimal
from jdromor._io.formats.text import Row
from jdromor._io.paths import reading

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
Sheets = dict[str, list[Row]]


def is_workbook(path: Path) -> bool:
    """Instruments often write delimited text under the name .xls."""
    if path.suffix.lower() != ".xls" or not path.is_file():
        return path.suffix.lower() in SUFFIXES
    with reading(path, "workbook"), path.open("rb") as stream:
        return stream.read(2) in (b"PK", b"\xd0\xcf")


def read_sheet(
    path: Path, name: str | None, decimal: str | None, usual_names: tuple[str, ...]
) -> Table:
    """The sheet of that name, or the only one with numbers, or the one with a usual name."""
    check_decimal(decimal)
    sheets = read_sheets(path, name)
    if name is None:
        sheets = {title: rows for title, rows in sheets.items() if has_numbers(rows)}
        if not sheets:
            raise InputError(f"{path} holds no numbers. Check that it is the right file.")
        sheets = {k: v for k, v in sheets.items() if k.strip().lower() in usual_names} or sheets
    if len(sheets) > 1:
        raise InputError(
            f"{path} has numbers on the sheets {', '.join(map(repr, sheets))}. Choose one with "
            f"--sheet (in Python, sheet=), or rename it {usual_names[0]}."
        )
    ((title, rows),) = sheets.items()
    return arrange(f"{path}, sheet {title!r}", rows, decimal)


def has_numbers(rows: list[Row]) -> bool:
    return any(is_number(cell) for row in rows if not row.comment for cell in row.cells)


def read_sheets(path: Path, name: str | None = None) -> Sheets:
    """The sheet of that name, or all the visible ones."""
    with reading(path, "workbook"):
        modern = path.suffix.lower() in (".xlsx", ".xlsm")
        return dict((_with_openpyxl if modern else _with_calamine)(path, name))


def _titles(path: Path, visible: dict[str, bool], name: str | None) -> list[str]:
    if name is None:
        return [title for title in visible if visible[title]]
    titles = [title for title in visible if title.strip().lower() == str(name).strip().lower()]
    if not titles:
        raise InputError(
            f"{path} has no sheet {name!r}. Choose one of {', '.join(map(repr, visible))}."
        )
    return [name] if name in titles else titles[:1]


def _with_openpyxl(path: Path, name: str | None) -> Iterator[tuple[str, list[Row]]]:
    """Slower than calamine, but that gives an error value such as #N/A as an empty cell."""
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
            if any(_is_formula(cell) for row in rows for cell in row):
                results = cells(computed, title)
                if not _any_result(rows, results):
                    raise InputError(
                        f"{path}, sheet {title!r} has formulas that were never calculated. Open "
                        "it in a spreadsheet program and save it again."
                    )
                rows = results
            yield title, _rows(rows)


def _is_formula(cell: object) -> bool:
    return str(cell).startswith("=") or type(cell).__name__.endswith("Formula")


def _any_result(typed: list[tuple[object, ...]], results: list[tuple[object, ...]]) -> bool:
    rows = zip(typed, results, strict=True)
    pairs = (pair for row in rows for pair in zip(*row, strict=True))
    return any(_is_formula(cell) and result is not None for cell, result in pairs)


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
        cells = [_as_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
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
    return "" if value is None else text.plain(str(value)).strip().strip("'")
