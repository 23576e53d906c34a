"""A matrix as a list of from, to and rate, which is how Markov chains are exported."""

import re

import numpy as np
from scipy import sparse

from mprk_cli.config.tables import vocabulary as words
from mprk_cli.config.tables.numbers import (
    is_missing,
    is_number,
    read_numbers,
    remark_on_stray_numbers,
)
from mprk_cli.config.tables.table import Request, Row, Sheet, Table


def read_transfers(request: Request, sheet: Sheet) -> Table | None:
    """None if the sheet is no such list."""
    found = _find_columns(request, sheet)
    if not found:
        return None
    body, (donor, target, rate) = found
    for row in body:
        for name in (row.cell(donor), row.cell(target)):
            if not name or (is_missing(name) and not request.known(name)):
                raise request.error(
                    row.line,
                    "this row needs the state that it leaves, the one that it enters, and a rate.",
                )
    rates = read_numbers(request, sheet, body, [rate])[:, 0]
    ends = [
        request.spelled([re.sub(r"^([0-9]+)\.0+$", r"\1", row.cell(k)) for row in body])
        for k in (donor, target)
    ]
    names = list(dict.fromkeys(name for pair in zip(*ends, strict=True) for name in pair))
    if all(name.isdecimal() for name in names):
        names.sort(key=int)
    if set(names) < set(request.names):
        names = list(request.names)
    _remark_on_near_names(request, names, body, ends)
    index = {name: i for i, name in enumerate(names)}
    donors, targets = (np.array([index[name] for name in side]) for side in ends)
    moves, size = donors != targets, len(names)
    for k in np.flatnonzero(moves & (rates < 0))[:1]:
        raise request.error(body[k].line, f"the rate is {rates[k]:g}. It must be 0 or more.")
    leaving = np.bincount(donors[moves], rates[moves], size)
    for k in np.flatnonzero(~moves & (rates != 0) & ~np.isclose(-rates, leaving[donors], 1e-3, 0))[
        :1
    ]:
        raise request.error(
            body[k].line,
            f"{names[donors[k]]} goes to itself at {rates[k]:g}, not at minus all that leaves "
            "it. Remove this row, or give a loss a state of its own to go to.",
        )
    firsts = np.unique(donors * size + targets, return_index=True)[1]
    for k in np.setdiff1d(np.arange(len(body)), firsts)[:1]:
        request.remark(body[k].line, "this transfer is listed twice, and its rates are added.")
    matrix = sparse.csc_array((rates[moves], (targets[moves], donors[moves])), shape=(size, size))
    return Table(matrix - sparse.diags_array(leaving), rows=names, directed=True)


def _find_columns(request: Request, sheet: Sheet) -> tuple[list[Row], list[int]] | None:
    for header in sorted(sheet.rows[:20] + sheet.comments[:20]):
        columns = [
            next((k for k, cell in enumerate(header.cells) if kind.fullmatch(cell)), -1)
            for kind in (words.DONOR, words.TARGET, words.RATE)
        ]
        body = [row for row in sheet.rows if row.line > header.line]
        ends = [row.cell(k) for row in body for k in columns[:2]]
        listed = min(columns[:2]) >= 0 and len(header.cells) > 2 and not all(map(is_number, ends))
        if listed and columns[2] < 0 and header in sheet.rows and not _is_matrix(header, body):
            raise request.error(
                header.line,
                "this is a list of transfers, but no column is headed `rate`. Give it one, in "
                "units of 1 / time.",
            )
        if min(columns) < 0 or len(set(columns)) < 3 or not body or _is_matrix(header, body):
            continue
        if all(len(row.cells) == len(header.cells) + 1 for row in body):  # R's row names.
            header, columns = Row(header.line, ["", *header.cells]), [k + 1 for k in columns]
        for row in sheet.rows[:20]:
            if row.line < header.line and any(map(is_number, row.cells)):
                request.remark(row.line, "this row is above the header, and is passed over.")
        return _data_below(request, header, body, columns), columns
    body = sheet.rows
    shaped = [
        len(row.cells) == 3 and not any(map(is_number, row.cells[:2])) and is_number(row.cells[2])
        for row in body
    ]
    if len(body) > 1 and all(shaped):
        request.remark(
            body[0].line, "its columns have no header, and are read as from, to and rate."
        )
        return body, [0, 1, 2]
    return None


def _is_matrix(header: Row, body: list[Row]) -> bool:
    """States may be called source and sink."""
    return len(body) == len(header.cells) - 1 and {row.cells[0] for row in body} == set(
        header.cells[1:]
    )


def _data_below(request: Request, header: Row, body: list[Row], columns: list[int]) -> list[Row]:
    if (
        len(body) > 1
        and not any(map(is_number, body[0].cells))
        and not body[0].cell(columns[0]).strip("-")
    ):
        request.remark(body[0].line, "this row is read as units. No value is converted.")
        body = body[1:]
    while (
        len(body) > 1
        and words.CAPTION.fullmatch(body[-1].first)
        and not is_number(body[-1].cell(columns[2]))
    ):
        request.remark(body.pop().line, "this row is a note, and is passed over.")
    for row in body:
        if len(row.cells) > len(header.cells):
            raise request.error(
                row.line, f"this row has {len(row.cells)} cells but its header {len(header.cells)}."
            )
    for k, heading in enumerate(header.cells):
        plain = words.IDENTIFIER.fullmatch(heading) or words.REMARK.fullmatch(heading)
        if k not in columns and words.REMARK.fullmatch(heading):
            remark_on_stray_numbers(request, body, k)
        if k not in columns and heading and not plain:
            request.remark(header.line, f"the column '{heading}' is passed over.")
    return body


def _remark_on_near_names(
    request: Request, names: list[str], body: list[Row], ends: list[list[str]]
) -> None:
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault(name.casefold(), name)
        if other != name and name not in request.names:
            line = next(row.line for row, *pair in zip(body, *ends, strict=True) if name in pair)
            request.remark(line, f"'{name}' and '{other}' are read as two states.")
