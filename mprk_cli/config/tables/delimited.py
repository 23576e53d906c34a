"""Tables of numbers as spreadsheets and people save them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mprk_cli import limits
from mprk_cli.arrays import Floats
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.config.syntax.text import Notify, read_text
from mprk_cli.errors import InputError
from mprk_cli.expressions.parser import plain_symbols

_NUMBER = re.compile(r"[-+]?(([0-9][0-9.,' ]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?|inf|nan)", re.I)
_COMMA_GROUPS = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?")
_POINT_GROUPS = re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?")
# A spreadsheet's #DIV/0! or #N/A is a spoiled value, not a comment.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")
_BLANKS = " "

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """``passed_over`` holds the first cell of each row that was not read as data, by line."""

    values: Floats
    columns: list[str] | None
    rows: list[str] | None
    corner: str
    lines: list[int]
    passed_over: dict[int, str]


def read_table(path: Path, notify: Notify) -> Table:
    """The numbers, with their labels. Titles above and notes below are passed over."""
    lines = read_text(path, limits.DATA_BYTES, notify).split("\n")
    rows = list(_split(lines, _delimiter(lines), path))
    first, last = _extent(rows, path)
    body, header = rows[first:last], _header(rows[:first], rows[first], path)
    if not header and len(body) > 1 and _is_numbered_header(body):
        header, body = body[0][1], body[1:]
        labels = 1
    else:
        labels = int(bool(header and not header[0] and body[0][1][0]))

    width = len(body[0][1])
    for line, cells in body:
        if len(cells) != width:
            message = f"this row has {len(cells)} cells but line {body[0][0]} has {width}."
            raise _error(path, line, f"{message} Fill in the missing ones.")
    filled = [k for k in range(width) if any(cells[k] for _, cells in body)]
    words = [k for k in filled if k < labels or _holds_words(body, k)]
    numeric = [k for k in filled if k not in words]
    if not numeric:
        raise InputError(f"{path} holds no table of numbers.")
    if len(words) > 1:
        notify(f"{path}: column {words[1] + 1} holds text, not numbers, and was passed over.")
    if header and len(header) == width - 1 and words == [0]:
        header = ["", *header]  # As R writes it, with no cell above the row labels.
    if header and len(header) < width and not words:
        notify(
            f"{path}: the row above the numbers has too few cells for a header, so it is a title."
        )
        header = None
    if header and len(header) != width:
        raise _error(path, body[0][0], f"this row has {width} cells but its header {len(header)}.")
    return Table(
        values=_numbers([(line, [cells[k] for k in numeric]) for line, cells in body], path),
        columns=header and [header[k] for k in numeric],
        rows=[cells[words[0]] for _, cells in body] if words else None,
        corner=header[words[0]] if header and words else "",
        lines=[line for line, _ in body],
        passed_over={line: next(filter(None, cells)) for line, cells in rows[:first] + rows[last:]},
    )


def _error(path: Path, line: int, message: str) -> InputError:
    return Node("", str(path), line).error(message)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(plain_symbols(cell)))


def _filled(row: Row) -> int:
    return sum(map(bool, row[1]))


def _holds_words(body: list[Row], column: int) -> bool:
    """A word among numbers is a slip to report, so a column of labels needs most of its cells."""
    sample = body[:100]
    return sum(not _is_number(cells[column]) for _, cells in sample) > len(sample) / 2


def _extent(rows: list[Row], path: Path) -> tuple[int, int]:
    """Where the data starts and ends. A title or a note may hold a number too."""
    numeric = [k for k, (_, cells) in enumerate(rows) if any(map(_is_number, cells))]
    if not numeric:
        raise InputError(f"{path} holds no table of numbers.")
    width = _filled(rows[numeric[len(numeric) // 2]])

    def is_data(k: int) -> bool:
        return _filled(rows[k]) == width or 2 * sum(map(_is_number, rows[k][1])) > _filled(rows[k])

    first, last = next(filter(is_data, numeric)), next(filter(is_data, reversed(numeric)))
    # A full row straight after the data is data, however spoiled its values are.
    while last + 1 < len(rows) and _adjoin(rows[last], rows[last + 1]):
        if _filled(rows[last + 1]) != width:
            break
        last += 1
    return first, last + 1


def _adjoin(above: Row, below: Row) -> bool:
    return above[0] + 1 == below[0]


def _header(above: list[Row], data: Row, path: Path) -> list[str] | None:
    """The row just above the data, if it is about as wide and so no title."""

    def fits(row: Row) -> bool:
        return len(row[1]) == len(data[1]) or (
            _filled(row) > 1 and abs(len(row[1]) - len(data[1])) == 1
        )

    if (
        len(above) > 1
        and len(data[1]) > 1
        and _adjoin(*above[-2:])
        and len(above[-2][1]) == len(data[1])
    ):
        raise _error(
            path,
            above[-1][0],
            "this row follows a header but holds no numbers. Fill it in or remove it; if line "
            f"{above[-2][0]} is a title, put a blank line under that.",
        )
    return above[-1][1] if above and fits(above[-1]) else None


def _is_numbered_header(body: list[Row]) -> bool:
    """An empty corner, and the same numbers along the top as down the side."""
    corner, *top = body[0][1]
    return not corner and sorted(top) == sorted(cells[0] for _, cells in body[1:])


def _delimiter(lines: list[str]) -> str:
    """The one that yields the most numbers. Commas come late, since they may be decimal."""
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    if declared:
        return declared[1]
    filled = [line[:2000] for line in lines if line.strip() and not _COMMENT.match(line)]
    sample = filled[len(filled) // 2 :][:20]
    for delimiter in (";", "\t", "|", ",", _BLANKS):
        rows = [cells for _, cells in _split(sample, delimiter, Path())]
        fits = [cells for cells in rows if len(cells) > 1 and any(map(_is_number, cells[:2]))]
        if delimiter == ",":  # "0,5 1,5" has decimal commas and blanks between numbers.
            fits = [cells for cells in fits if not re.fullmatch(r"[0-9]\S* +\S*[0-9]", cells[1])]
        if fits and len(fits) >= len(rows) / 2:
            return delimiter
    return next((d for d in ";\t," if any(d in line.strip() for line in sample)), ",")


def _split(lines: list[str], delimiter: str, path: Path) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if _COMMENT.match(line) or line.strip('"').lower().startswith("sep="):
            continue
        if '"' not in line:
            cells = line.split() if delimiter == _BLANKS else line.split(delimiter)
        else:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise _error(path, number, f"{error}. Check its quotes.") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _numbers(body: list[Row], path: Path) -> Floats:
    commas = [(line, cell) for line, cells in body for cell in cells if "," in cell]
    decimal_comma = any(not _COMMA_GROUPS.fullmatch(plain_symbols(cell)) for _, cell in commas)
    if commas and not decimal_comma and not any("." in c for _, cells in body for c in cells):
        line, cell = commas[0]
        raise _error(
            path,
            line,
            f"'{cell}' is ambiguous: its comma may mark decimals or thousands. "
            "Save the table with decimal points and no thousands separators.",
        )
    values = np.empty((len(body), len(body[0][1])))
    for row, (line, cells) in zip(values, body, strict=True):
        try:
            if commas:
                raise ValueError
            row[:] = [float(cell) for cell in cells]
        except ValueError:
            row[:] = [
                _number(cell, decimal_comma, path, line, k) for k, cell in enumerate(cells, 1)
            ]
        if not np.isfinite(row).all():
            column = int(np.isfinite(row).argmin())
            raise _error(path, line, f"value {column + 1} is '{cells[column]}'. It must be finite.")
    return values


def _number(cell: str, decimal_comma: bool, path: Path, line: int, column: int) -> float:
    text = re.sub("[dD]", "e", re.sub(r"(?<=[0-9])[' ](?=[0-9]{3}\b)", "", plain_symbols(cell)))
    if decimal_comma and "." in text and not ("," in text and _POINT_GROUPS.fullmatch(text)):
        message = f"'{cell}' is ambiguous, because other numbers here have a decimal comma."
        raise _error(path, line, f"{message} Use one decimal mark and no thousands separators.")
    try:
        return float(
            text.replace(".", "").replace(",", ".") if decimal_comma else text.replace(",", "")
        )
    except ValueError:
        problem = f"'{cell}', not a number" if cell else "empty. Write 0 for none"
        raise _error(path, line, f"value {column} of this row is {problem}.") from None
