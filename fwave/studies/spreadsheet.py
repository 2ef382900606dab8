"""The cells of a CSV file or a workbook, as the text that a spreadsheet would show."""

import csv
import re
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from dsp import InputError
from replay_tools.readers.checks import check_size, reading
from replay_tools.readers.text.lines import MAX_LINE, each_line

Grid = list[list[str]]

_DELIMITERS = ",;\t|"
_MAX_BYTES = 2**24
_UNREAD_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'(.*?)'?""", re.DOTALL)  # as in ="007" and '007
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def grids(path: Path) -> dict[str, Grid]:
    """Each table that the file may hold: one for each worksheet, or for each delimiter."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a sheet, or write one with --template {path}")
    if path.suffix.lower() in _UNREAD_SUFFIXES:
        raise InputError(f"{path} is in a format that fwave does not read; save it as .xlsx or CSV")
    with reading(path):
        check_size(path, "bytes", path.stat().st_size, _MAX_BYTES)
        with path.open("rb") as file:
            is_workbook = file.read(4) == b"PK\3\4"
        found = _worksheets(path) if is_workbook else _readings(path)
        return {name: [[_bare(cell) for cell in row] for row in grid] for name, grid in found}


def column_letters(index: int) -> str:
    """A for 0, and AA for 26."""
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _bare(cell: str) -> str:
    cell = cell.translate(_INVISIBLE).strip()
    kept = _KEPT_AS_TEXT.fullmatch(cell)
    return (kept[1] or kept[2] or "").strip() if kept else cell


def _readings(path: Path) -> Iterator[tuple[str, Grid]]:
    lines = list(each_line(path, MAX_LINE))
    for delimiter in _DELIMITERS:
        try:
            yield delimiter, list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path} is not CSV ({error}); save it again as CSV") from error


def _worksheets(path: Path) -> Iterator[tuple[str, Grid]]:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # of styles
            values, formulas = (load_workbook(file, data_only=each) for each in (True, False))
    except Exception as error:  # it raises whatever its parts do
        raise InputError(f"{path} is damaged, or is no workbook; save it as .xlsx again") from error
    for sheet in values.worksheets:
        if sheet.sheet_state == "visible":
            grid = [[_shown(cell) for cell in row] for row in sheet.iter_rows()]
            for row in formulas[sheet.title].iter_rows():
                for cell in (each for each in row if each.data_type == "f"):
                    result = sheet[cell.coordinate]
                    if result.value is None and result.data_type == "n":
                        raise InputError(
                            f"{path}, row {cell.row}, column {cell.column_letter} has a formula "
                            "but no result; open the workbook in a spreadsheet and save it"
                        )
            yield sheet.title, grid


def _shown(cell: Any) -> str:
    """Numbers keep all their digits, whatever the cell rounds them to."""
    value, form = cell.value, cell.number_format
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if form.endswith("%"):
            return f"{100 * value:.15g}%"
        return f"{value:.15g}".zfill(len(form) if set(form) == {"0"} else 0)
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, time | timedelta):
        return re.sub(r"^0(?=\d)", "", str(value)).removesuffix("" if "s" in form else ":00")
    return "" if value is None else str(value)
