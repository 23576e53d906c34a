"""Random labelled tables in many dialects are read rightly. Spoiled, they are right or say so."""

import random
from pathlib import Path

import numpy as np
import pytest

from mprk_cli import InputError, load

NAMES = ["NO", "N", "U-238", "H+", "Ca(OH)2", "beta", "x1", "total", "E", "source", "S", "Id"]
SPOILS = ["n/a", "", "1.2.3", "5mg", "#DIV/0!", "1e", "O.5", "<0.1", "-", "NaN", "?", "3..4", "2%"]


class Case:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.kind = rng.choice(["A", "transfers", "column", "row", "members"])
        self.names = rng.sample(NAMES, rng.randint(2, 5))
        self.delimiter = rng.choice([",", ", ", ";", "\t", " ", "  ", "|"])
        self.comma = self.delimiter in (";", "\t") and rng.random() < 0.4
        self.style = rng.choice(["{:g}", "{:.4f}", "{:.6e}", "{:.5E}"])
        self.quoted = rng.random() < 0.3
        self.header, self.rows, self.numeric = getattr(self, f"_{self.kind}")()
        if self.header and self.kind != "row" and rng.random() < 0.3:
            self.header.append("note")
            for row in self.rows:
                row.append(rng.choice(["", "fitted", "guess"]))
        self.above = rng.choice([[], [], ["# made by hand"], ["Rates of the model", ""]])
        self.below = rng.choice([[], [], [""], ["", "Source: our own lab"]])

    def _values(self, *shape):
        draws = [self.rng.randint(0, 80) / 8 + 0.0625 for _ in range(np.prod(shape))]
        return np.reshape(draws, shape)

    def _cell(self, value):
        text = self.style.format(value)
        return text.replace(".", ",") if self.comma else text

    def _order(self):
        return self.rng.sample(range(len(self.names)), len(self.names))

    def _rates(self):
        rates = self._values(len(self.names), len(self.names))
        np.fill_diagonal(rates, 0)
        self.expected = rates - np.diag(rates.sum(axis=0))

    def _A(self):
        self._rates()
        across, down = self._order(), self._order()
        rows = [[self.names[i], *(self._cell(self.expected[i, j]) for j in across)] for i in down]
        corner = self.rng.choice(["", "to/from"])
        return [corner, *(self.names[j] for j in across)], rows, range(1, len(down) + 1)

    def _transfers(self):
        self._rates()
        pairs = [(i, j) for i in self._order() for j in self._order() if i != j]
        rows = [[self.names[j], self.names[i], self._cell(self.expected[i, j])] for i, j in pairs]
        return ["from", "to", "rate"], rows, [2]

    def _column(self):
        self.expected = self._values(len(self.names))
        rows = [[self.names[i], self._cell(self.expected[i])] for i in self._order()]
        return (
            self.rng.choice([None, ["species", "value"], ["", "0"], ["Art", "Anzahl"]]),
            rows,
            [1],
        )

    def _row(self):
        self.expected, order = self._values(len(self.names)), self._order()
        row = [self._cell(self.expected[i]) for i in order]
        return [self.names[i] for i in order], [row], range(len(row))

    def _members(self):
        self.expected, order = self._values(self.rng.randint(2, 6), len(self.names)), self._order()
        heading, label = self.rng.choice(
            [(None, ""), ("member", "{}"), ("", "{}"), ("case", "c{}")]
        )
        header = [self.names[j] for j in order]
        rows = [[self._cell(value) for value in row[order]] for row in self.expected]
        if heading is None:
            return header, rows, range(len(order))
        rows = [[label.format(k), *row] for k, row in enumerate(rows)]
        return [heading, *header], rows, range(1, len(order) + 1)

    def spoil(self):
        rng = self.rng
        row, how = (
            rng.choice(self.rows),
            rng.choice(["cell", "cell", "short", "long", "row", "label"]),
        )
        if how == "cell":
            row[rng.choice(self.numeric)] = rng.choice(SPOILS)
        elif how == "short":
            del row[rng.choice(self.numeric)]
        elif how == "long":
            row.insert(self.numeric[-1] + rng.randint(0, 1), rng.choice(["7", "about"]))
        elif how == "row":
            text = rng.choice(SPOILS)
            for k in self.numeric:
                row[k] = text
        else:
            lines = [self.header or [], *self.rows]
            line, k = rng.choice(
                [(r, k) for r in lines for k, c in enumerate(r) if c in self.names]
            )
            line[k] = rng.choice([line[k] + "x", line[k].swapcase(), "", rng.choice(self.names)])
        return any(row)

    def text(self):
        def written(cell):
            return f'"{cell}"' if self.quoted and not cell[-1:].isdigit() else cell

        lines = [self.header] * bool(self.header) + self.rows
        table = [self.delimiter.join(map(written, line)) for line in lines]
        return "\n".join(self.above + table + self.below)

    def read(self):
        """The values and the notices."""
        size = len(self.names)
        Path("t.csv").write_text(self.text())
        keys = {"A": (-np.eye(size)).tolist(), "y0": [1] * size, "species": self.names}
        if self.kind == "members":
            keys["ensemble"] = "{members: t.csv}"
        else:
            keys["A" if self.kind in ("A", "transfers") else "y0"] = "t.csv"
        Path("c.yaml").write_text(
            "dt: 1\nt_end: 1\n" + "\n".join(f"{k}: {v}" for k, v in keys.items())
        )
        model = load("c.yaml")
        if model.ensemble:
            return model.ensemble.select(0, 99)[1].tolist(), model.notices
        values = model.system.matrix.toarray() if keys["A"] == "t.csv" else model.y0
        return values.tolist(), model.notices


def check(seed):
    case = Case(seed)
    values, notices = case.read()
    assert values == case.expected.tolist(), case.text()
    if case.spoil():  # A row that became blank is no row.
        try:
            values, said = case.read()
        except InputError:
            return
        assert values == case.expected.tolist() or set(said) - set(notices), case.text()


@pytest.mark.parametrize("first", range(0, 1000, 250))
def test_right_values_or_a_message(first):
    for seed in range(first, first + 250):
        check(seed)
