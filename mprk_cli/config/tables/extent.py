"""Which rows of a sheet are data, and which is their header.

Every other row is plainly a title or a note, or a remark names it.
"""

import re

import numpy as np

from mprk_cli.config.tables import vocabulary as words
from mprk_cli.config.tables.numbers import is_missing, is_number
from mprk_cli.config.tables.table import Request, Row, Sheet, only_count
from mprk_cli.errors import InputError

_LONGEST_PREAMBLE = 40


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def without_remarks(header: list[str]) -> list[str]:
    return header[:-1] if len(header) > 1 and words.REMARK.fullmatch(header[-1]) else header


class Extent:
    def __init__(self, request: Request, sheet: Sheet) -> None:
        self.request, self.sheet, self.rows = request, sheet, sheet.rows
        self.header: Row | None = None
        self._explained: set[int] = set()
        self._find_core()
        self._take_numbered_header()
        self._widen()
        self._take_numbered_header()
        self.header = self.header or self._header_above() or self._commented_header()
        self.body = self._without_totals(self.rows[self.first : self.last])
        self.outside = [
            row
            for row in self.rows[: self.first] + self.rows[self.last :]
            if row is not self.header and row.line not in self._explained
        ]
        self._refuse_stray_values()
        self._name_what_is_passed_over()

    def _find_core(self) -> None:
        """From the first to the last row that is plainly data."""
        rows, start = self.rows, self._after_heading()
        numeric = [k for k in range(start, len(rows)) if _has_number(rows[k])]
        if not numeric:
            for row in rows[start:]:
                for cell in (c for c in row.cells if re.match(r"[-+<>~]?\.?[0-9]", c)):
                    raise self.request.error(
                        row.line, f"'{cell}' is not a number, so there is no table here."
                    )
            raise InputError(f"{self.request.path} holds no table of numbers.")
        plain = [k for k in numeric if not words.CAPTION.fullmatch(rows[k].first)] or numeric
        self.width = rows[plain[len(plain) // 2]].filled
        plain = [k for k in numeric if not self._is_caption(rows[k])] or numeric

        def is_data(k: int) -> bool:
            row = rows[k]
            return row.filled == self.width or 2 * sum(map(is_number, row.cells)) > row.filled

        self.start, self.first = start, next(filter(is_data, plain))
        self.last = next(filter(is_data, reversed(plain))) + 1

    def _after_heading(self) -> int:
        """Settings such as "Temperature,25" may stand above a row that is surely the header."""
        known, shape = self.request.known, self.request.shape
        for k, row in enumerate(self.rows[:_LONGEST_PREAMBLE]):
            names = sum(bool(known(cell)) for cell in row.cells)
            if _has_number(row):
                if names and shape != "members":
                    break
            elif (
                (shape == "members" and names)
                or names > 1
                or any(map(words.VALUE.fullmatch, row.cells[1:]))
            ):
                labelled = all(not is_number(above.first) for above in self.rows[:k])
                return k + 1 if labelled and any(map(_has_number, self.rows[k:])) else 0
        return 0

    def _is_caption(self, row: Row) -> bool:
        if self.request.known(row.first) or not words.CAPTION.fullmatch(row.first):
            return False
        numbers = sum(map(is_number, row.cells))
        return not numbers or (
            numbers == 1 and (row.filled != self.width or row.first.endswith(":") or row.apart)
        )

    def _is_prose(self, row: Row) -> bool:
        text = " ".join(row.cells) if self.sheet.delimiter == " " else row.first
        return len(re.findall(r"[^\W\d]{2,}", text)) > 2 and len(set(text.split())) > 2

    def _take_numbered_header(self) -> None:
        """pandas heads its columns 0, 1, 2, and people number their states."""
        top, below = self.rows[self.first], self.rows[self.first + 1 : self.last]
        cells = without_remarks(top.cells)
        if self.header or not below or self.start or not all(is_number(c) or not c for c in cells):
            return
        if self.first and not top.apart and self.rows[self.first - 1].filled >= max(2, top.filled):
            return
        corner, labels = cells[0], cells[1:]
        size, shape = len(self.request.names), self.request.shape
        if not corner and all(row.cells[0] for row in below):
            side = [row.cells[0] for row in below]
            numbered = only_count(labels) or sorted(labels) == sorted(side)
        elif only_count(cells) and not any(is_number(row.first) for row in below):
            numbered = len(cells) == sum(map(is_number, below[0].cells))
        elif only_count(cells) and shape == "matrix":
            numbered = len(below) == len(cells)
        elif only_count(cells) and corner == "0" and shape == "vector":
            lengths = (len(cells), len(below))
            numbered = lengths in ((size, 1), (1, size))
        else:
            numbered = False
        if numbered:
            self.header, self.first = top, self.first + 1
            if corner and not any("." in cell for cell in below[0].cells):
                self.request.remark(top.line, "this row only counts, so it is read as a header.")

    def _widen(self) -> None:
        """Take in the rows nearby that look like data, however spoiled they are."""
        rows = self.rows
        while self.first > self.start and not self.header:
            above = rows[self.first - 1]
            if not (self._is_named(above) or (_has_number(above) and self._may_be_data(above))):
                break
            self.first -= 1
        for k in range(self.last, len(rows)):
            row = rows[k]
            adjoins = k == self.last and not row.apart
            spoiled = adjoins and (row.filled == self.width or any(map(is_missing, row.cells)))
            if (
                self._is_named(row)
                or (spoiled and not self._is_caption(row))
                or (_has_number(row) and k == self.last and self._may_be_data(row))
            ):
                self.last = k + 1

    def _is_named(self, row: Row) -> bool:
        """Whether it starts with a name that needs a row, as the rows of data do."""
        if self.request.shape == "members" or is_number(self.rows[self.last - 1].first):
            return False
        if self.request.shape == "vector":
            return bool(self.request.known(row.first))
        heading = self.rows[self.first - 1].cells if self.first else []
        return row.line > self.rows[self.first].line and row.first in heading[1:]

    def _may_be_data(self, row: Row) -> bool:
        body, request = self.rows[self.first : self.last], self.request
        if self._is_caption(row) or len(row.cells) > max(len(r.cells) for r in body[:100]) + 1:
            return False
        if request.shape == "matrix":
            across = max(len(r.cells) - (not is_number(r.cells[0])) for r in body[:100])
            return len(body) < across or across < 3 < len(body)
        if request.shape == "vector":
            return max(len(body), sum(map(is_number, body[0].cells))) < len(request.names)
        return True

    def _header_above(self) -> Row | None:
        """The row just above the data, if it is about as wide and so no title."""
        above, data = self.rows[: self.first], self.rows[self.first]
        if not above:
            return None
        known, width = self.request.known, len(data.cells)
        if len(above) > 1 and not above[-1].apart and self.start != self.first:
            upper, lower = above[-2:]
            side = {row.first for row in self.rows[self.first : self.last]}
            names = any(known(cell) or cell in side for cell in lower.cells)
            if not names and (
                self.start == self.first - 1 or (width > 1 and len(upper.cells) == width)
            ):
                self._accept_units(upper, lower)
                return upper
        nearest = above[-1]
        named = self.start == self.first or any(map(known, nearest.cells))
        wide = nearest.filled > 1 and len(nearest.cells) >= width - 1
        prose = len(nearest.cells) > width + 1 and self.sheet.delimiter == " "
        return (
            nearest
            if named
            or len(nearest.cells) == width
            or (wide and not prose and not _has_number(nearest))
            else None
        )

    def _accept_units(self, header: Row, row: Row) -> None:
        spoiled = re.compile(r"[^/^(\[]*[0-9][.,][0-9].*|.\.[0-9]+|[0-9]+[^/\s]*")
        if any(is_missing(c) or len(c) > 24 or spoiled.fullmatch(c) for c in row.cells):
            raise self.request.error(
                row.line,
                "this row follows a header but holds no numbers. Fill it in or remove it; if line "
                f"{header.line} is a title, put a blank line under that.",
            )
        self._explained.add(row.line)
        self.request.remark(row.line, "this row is read as units. No value is converted.")

    def _commented_header(self) -> Row | None:
        """numpy.savetxt writes its header as a comment."""
        data = self.rows[self.first]
        for comment in reversed([c for c in self.sheet.comments if c.line < data.line]):
            for cells in (comment.cells, re.split(r"[\s,;]+", " ".join(comment.cells))):
                named = any(map(self.request.known, cells)) or words.DONOR.fullmatch(cells[0])
                if named and len(cells) == len(data.cells):
                    return Row(comment.line, cells)
        return None

    def _without_totals(self, body: list[Row]) -> list[Row]:
        summaries = 0
        while summaries < len(body) - 1 and self._names_a_summary(body[-1 - summaries]):
            summaries += 1
        kept, rest = body[: len(body) - summaries], body[len(body) - summaries :]
        # A state may be called "total", so its row must stand apart or add up.
        if rest and (rest[0].apart or any(_adds_up(kept, row) for row in rest)):
            for row in rest:
                self.request.remark(
                    row.line, f"the row '{row.first}' sums up the others, and is passed over."
                )
            return kept
        last = body[-1]
        lone = len(body) > 2 and last.apart and not any(row.apart for row in body[1:-1])
        if self.request.shape == "members" and (
            rest or lone or (len(body) > 2 and _adds_up(body[:-1], last, means=False))
        ):
            self.request.remark(
                last.line, "this row is read as a member. Remove it if it is a total."
            )
        return body

    def _names_a_summary(self, row: Row) -> bool:
        name = row.first
        heading = self.header.cells if self.header and self.request.shape == "matrix" else []
        if self.request.known(name) or name in heading[:-1]:
            return False
        return bool(words.TOTAL.fullmatch(name) or words.STATISTIC.fullmatch(name))

    def _refuse_stray_values(self) -> None:
        """A name and a number with another separator is no title, or its value would be 0."""
        for row in (
            (*self.outside, *filter(None, [self.header])) if self.request.shape == "vector" else ()
        ):
            text = " ".join(row.cells)
            if any(map(self.request.known, row.cells[1:])) or self.request.known(text):
                continue
            for found in re.finditer(r"[\s,;:=]+(?=[-+.0-9])|(?=[0-9]+\.[0-9])", text):
                if self.request.known(text[: found.start()]) and is_number(text[found.end() :]):
                    raise self.request.error(
                        row.line,
                        f"'{text}' looks like a value, but its separator is not that of "
                        f"line {self.body[0].line}. Use one for all rows.",
                    )

    def _name_what_is_passed_over(self) -> None:
        after = self.rows[self.last] if self.last < len(self.rows) else None
        doubtful = [
            row
            for row in self.outside
            if _has_number(row)
            or (row.filled > 1 and any(map(is_missing, row.cells)))
            or (row is after and not self._is_caption(row) and not self._is_prose(row))
        ]
        for row in doubtful[:5]:
            shown = " ".join(filter(None, row.cells))[:60]
            self.request.remark(row.line, f"'{shown}' is no part of the table, and is passed over.")
        if len(doubtful) > 5:
            self.request.remark(
                doubtful[5].line, f"so are {len(doubtful) - 5} more rows from here on."
            )


def _adds_up(rows: list[Row], total: Row, means: bool = True) -> bool:
    """Whether its numbers are the sums of their columns, or else their means."""
    columns = [k for k, cell in enumerate(total.cells) if is_number(cell)]
    try:
        values = np.array(
            [[float(r.cell(k).replace(",", ".") or 0) for k in columns] for r in (*rows, total)]
        )
    except ValueError:
        return False
    sums, slack = values[:-1].sum(axis=0), 1e-3 * abs(values[:-1]).sum(axis=0)
    counts = (1, len(rows)) if means else (1,)
    return bool(columns) and any(
        (abs(count * values[-1] - sums) <= slack).all() for count in counts
    )
