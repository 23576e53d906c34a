"""Tables of numbers as spreadsheets and people save them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mprk_cli import limits
from mprk_cli.arrays import Floats
from mprk_cli.config.document import Node
from mprk_cli.config.text import Notify, read_text
from mprk_cli.errors import InputError
from mprk_cli.expressions.parser import plain_symbols

_NUMBER = re.compile(r"[-+]?(([0-9][0-9.,' ]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?|inf|nan)", re.I)
_COMMA_GROUPS = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?")
_POINT_GROUPS = re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?")
_BLANKS = " "

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    values: Floats
    columns: list[str] | None
    rows: list[str] | None
    lines: list[int]


def read_table(path: Path, notify: Notify) -> Table:
    """The numbers, with their labels. Titles above and notes below are passed over."""
    lines = read_text(path, limits.DATA_BYTES, notify).split("\n")
    rows = list(_split(lines, _delimiter(lines), path))
    numeric = [k for k, (_, cells) in enumerate(rows) if _holds_numbers(cells)]
    if not numeric:
        raise InputError(f"{path} holds no table of numbers.")
    first, last = _extent(rows, numeric)
    header, body = (rows[first - 1][1] if first else None), rows[first : last + 1]
    margin = min(next(k for k, cell in enumerate(cells) if cell) for _, cells in body[1:] or body)
    body = [(line, cells[margin:]) for line, cells in body]
    header = header and header[min(margin, next(k for k, cell in enumerate(header) if cell)) :]
    if len(body) > 1 and not body[0][1][0]:  # An empty corner: the labels are numbers too.
        header, body = body[0][1], body[1:]

    labelled = not all(_is_number(cells[0]) for _, cells in body)
    if labelled and sum(_is_number(cells[0]) for _, cells in body) > len(body) / 2:
        labelled = False  # More likely a slip in a number, which is reported below.
    labelled |= bool(header and not header[0] and len(header) == len(body[0][1]))
    labels = [cells[0] for _, cells in body] if labelled else None
    body = [(line, cells[labelled:]) for line, cells in body]
    width = len(body[0][1])
    if header and len(header) not in (width, width + labelled):
        if len(header) > 2 and abs(len(header) - labelled - width) <= 1:
            raise _error(
                path, body[0][0], f"this row has {width} numbers, which its header does not fit."
            )
        header = None
    for line, cells in body:
        if len(cells) != width:
            message = f"this row has {len(cells)} values but line {body[0][0]} has {width}."
            raise _error(path, line, f"{message} Fill in the missing ones.")
    return Table(_numbers(body, path), header and header[-width:], labels, [n for n, _ in body])


def _error(path: Path, line: int, message: str) -> InputError:
    return Node("", str(path), line).error(message)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(plain_symbols(cell)))


def _holds_numbers(cells: list[str]) -> bool:
    return any(map(_is_number, cells))


def _extent(rows: list[Row], numeric: list[int]) -> tuple[int, int]:
    """The first and last row of data: a title or a note may hold a number too."""

    def is_remark(k: int) -> bool:
        cells = [cell for cell in rows[k][1] if cell]
        words = sum(not _is_number(cell) for cell in cells)
        return words > 0 and len(cells) != width and words >= len(cells) - words

    width = sum(map(bool, rows[numeric[len(numeric) // 2]][1]))
    data = [k for k in numeric if not is_remark(k)]
    return data[0], data[-1]


def _delimiter(lines: list[str]) -> str:
    """The one that yields the most numbers. Commas come late, since they may be decimal."""
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    if declared:
        return declared[1]
    filled = [line[:2000] for line in lines if line.strip() and not line.lstrip().startswith("#")]
    sample = filled[len(filled) // 2 :][:20]
    for delimiter in (";", "\t", "|", ",", _BLANKS):
        rows = [cells for _, cells in _split(sample, delimiter, Path())]
        fits = [cells for cells in rows if len(cells) > 1 and _is_number(cells[1])]
        if delimiter == ",":  # "0,5 1,5" has decimal commas and blanks between numbers.
            fits = [cells for cells in fits if " " not in cells[1]]
        if fits and len(fits) >= len(rows) / 2:
            return delimiter
    return next((d for d in ";\t," if any(d in line.strip() for line in sample)), ",")


def _split(lines: list[str], delimiter: str, path: Path) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if line.lstrip().startswith("#") or line.strip('"').lower().startswith("sep="):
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
