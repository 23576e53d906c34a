"""The model of a config with the key ``A``."""

from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from mprk_cli.arrays import EPSILON
from mprk_cli.config.models.source import (
    Model,
    Source,
    checked_name,
    read_conservation,
    read_expressions,
    read_initial,
    read_species,
    resolve_parameters,
)
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.config.tables import files
from mprk_cli.config.tables.delimited import Table, read_table
from mprk_cli.errors import EntryError
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate, resolve
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.base import species_names
from mprk_cli.systems.linear import LinearSystem, square_matrix
from mprk_cli.systems.rational import as_fraction
from mprk_cli.systems.reactions import Reaction, ReactionSystem


def read_matrix_model(source: Source) -> Model:
    source.forbid(["definitions", "quantity"], "has no meaning for a matrix. Use `parameters`.")
    resolve_parameters(source, read_expressions(source, "parameters"))
    node, species = source.keys["A"], read_species(source)
    transpose = "transpose" in source.keys and source.keys["transpose"].flag("transpose")
    with node.blame():
        values, labels, row_nodes = _read_entries(source, node)
        matrix = square_matrix(values)
    size = matrix.shape[0]
    with source.keys.get("species", node).blame():
        names = species_names(labels or species, size)
        species = species and species_names(species, size)
    try:
        # Checked as written, so that a message's row and column are the user's.
        LinearSystem.check_entries(matrix, names, transpose)
    except EntryError as error:
        raise (row_nodes[error.index] if row_nodes else node).error(str(error)) from None
    if species and labels and set(species) & set(labels):
        if set(species) != set(labels):
            odd = next(name for name in species if name not in labels)
            raise source.keys["species"].error(f"'{odd}' is not among the labels of A's table.")
        order = [labels.index(name) for name in species]
        matrix = matrix[order][:, order]
    names = species or names
    system = LinearSystem(
        matrix.T if transpose else matrix, names, **read_conservation(source, names)
    )
    if system.looks_transposed and "transpose" not in source.keys:
        advice = (
            "the rows of A sum to zero but its columns do not. If each row lists what leaves a "
            "species, as in a Markov generator, add `transpose: true`. It is taken as y' = A y; "
            "if you mean that, `transpose: false` ends this warning."
        )
        source.notices.append(f"{node.place}: {advice}")
    elif system.looks_transposed and transpose:
        source.notices.append("the columns of A sum to zero as written. Check `transpose`.")
    model = Model(system, *read_initial(source, names))
    if source.parameters and isinstance(node.value, list):
        model.as_reactions = partial(_as_reactions, source, system, transpose)
    return model


def _read_entries(source: Source, node: Node) -> tuple[Any, list[str] | None, list[Node]]:
    """The matrix, its labels, and a node for each row."""
    if isinstance(node.value, str):
        path = files.locate(node, "A", source.folder, files.TABLES + files.ARRAYS)
        if path.suffix.lower() in files.ARRAYS:
            return files.read_array(path), None, []
        return _from_table(read_table(path, source.notices.append), Node("", str(path)))
    rows, values = node.items(), []
    for i, row in enumerate(rows, 1):
        if not isinstance(row.value, list):
            raise row.error("A must be a list of rows, such as [[-1, 2], [1, -2]].")
        if len(row.value) != len(rows):
            raise row.error(
                f"row {i} of A has {len(row.value)} entries, but A has {len(rows)} rows and must "
                "be square. Separate entries by commas, and write decimals with a point."
            )
        cells = enumerate(row.value, 1)
        values.append([c.number(f"A in row {i}, column {j}", source.constants) for j, c in cells])
    return values, None, rows


def _from_table(table: Table, file: Node) -> tuple[Any, list[str] | None, list[Node]]:
    values, columns, rows = table.values, table.columns, table.rows
    places = [Node("", file.source, line) for line in table.lines]
    if values.shape[0] != values.shape[1]:
        count, width = values.shape
        raise file.error(f"A must be square, but the table has {count} rows of {width} numbers.")
    labels = rows or columns
    with file.blame():
        labels = labels and species_names([checked_name(file, n) for n in labels], len(values))
    if rows and columns:
        wanted, given = ([" ".join(n.split()) for n in side] for side in (rows, columns))
        if sorted(wanted) != sorted(given):
            wanted, given = ([name.casefold() for name in side] for side in (wanted, given))
        for name, row, place in zip(wanted, rows, places, strict=True):
            if given.count(name) != 1 or wanted.count(name) != 1:
                raise place.error(f"no column matches the row '{row}'. Give both the same labels.")
        values = values[:, [given.index(name) for name in wanted]]
    return values, labels, places


def _as_reactions(
    source: Source, system: LinearSystem, transpose: bool, varied: Mapping[str, Any]
) -> ReactionSystem:
    """One reaction for each entry, so that members with their own parameters share lanes."""
    rows = [
        [c.expression("A", source.constants) for c in r.items()] for r in source.keys["A"].items()
    ]
    columns = rows if transpose else [list(column) for column in zip(*rows, strict=True)]
    values = resolve(source.parameters, varied)
    names, weights = system.species, [as_fraction(w) for w in system.weights]
    # A species and a parameter may share a name in a matrix model, but not in a rate law.
    for name in source.parameters.keys() & names:
        raise source.root.error(f"'{name}' names both a species and a parameter. Rename one.")
    reactions = []
    for j, column in enumerate(columns):
        donor, growth, size = tree.name(names[j]), tree.ZERO, 0.0
        for i, entry in enumerate(column):
            term: Expr = entry * tree.number(float(weights[i] / weights[j]))
            growth, size = growth + term, size + abs(evaluate(term, values))
            if i != j and entry is not tree.ZERO:
                change = {names[j]: -weights[i] / weights[j], names[i]: Fraction(1)}
                reactions.append(
                    Reaction(f"{names[j]} -> {names[i]}", change, entry * donor, entry)
                )
        if np.any(abs(evaluate(growth, values)) > 4 * EPSILON * size):
            reactions.append(Reaction(f"-> {names[j]}", {names[j]: Fraction(1)}, growth * donor))
    conservation = read_conservation(source, names)
    conservation["weights"] = system.weights
    return ReactionSystem(names, reactions, source.parameters, {}, **conservation)
