"""Numbers as MATLAB, Octave, NumPy, R and Fortran print them, turned into plain rows."""

import re

from mprk_cli.config.tables.table import Request

Line = tuple[int, str]

_ASSIGNMENT = re.compile(r"\s*[A-Za-z_][\w.]*\s*(=|<-)\s*(?=$|\[|(np\.)?array\()")
_SCALE = re.compile(r"\s*([0-9.]+[eE][-+][0-9]+)\s*\*\s*")
_BLOCK = re.compile(r"\s*Columns? [0-9]+( (through|and) [0-9]+)?:?\s*")
_R_COLUMNS = re.compile(r"(\s*\[,[0-9]+\])+\s*")
_R_INDEX = re.compile(r"\s*\[[0-9]+(,?)\](?=\s+\S)")
_LITERAL = re.compile(r"\s*(?:(?:np\.)?array\()?(\[[-+0-9.eEdD/,;\s\[\]]*\])\)?;?\s*")
_FORTRAN_LINE = re.compile(r"[-+0-9.EeDd*\s]+")
# Fixed-width fields touch where a sign fills them. Beyond 99, an exponent displaces its letter.
_TOUCHING = re.compile(r"(?<=[0-9])(?=[-+][0-9]*\.[0-9])")
_BARE_EXPONENT = re.compile(r"(\.[0-9]+)([-+][1-3][0-9]{2})(?![0-9.])")
_REPEAT = re.compile(r"(?<!\S)([1-9][0-9]{0,3})\*([-+]?[0-9]*\.[0-9]\S*)")


def plain_lines(request: Request, lines: list[Line]) -> tuple[list[Line], str]:
    """The lines, and the factor that MATLAB took out of all their numbers."""
    start = next((k for k, (_, text) in enumerate(lines) if text.strip()[:1] not in "#%"), 0)
    if named := _ASSIGNMENT.match(lines[start][1]):
        lines[start] = (lines[start][0], lines[start][1][named.end() :])
    scales = [
        (line, found[1])
        for line, text in lines
        if "*" in text and (found := _SCALE.fullmatch(text))
    ]
    if scales:
        above = [text for line, text in lines[start:] if line < scales[-1][0]]
        if len(scales) > 1 or any(re.match(r"\s*[-+]?[0-9]", text) for text in above):
            raise request.error(scales[-1][0], "a factor must stand once, above all the numbers.")
        lines = [(line, text) for line, text in lines if line != scales[0][0]]
    opening = next((text.lstrip() for _, text in lines[start:] if text.strip()), "")
    if opening.startswith(("[", "array(", "np.array(")) and not _R_INDEX.match(opening):
        lines = lines[:start] + _without_brackets(lines[start:])
    lines = _side_by_side(request, lines)
    return [(line, _without_fortran(text)) for line, text in lines], scales[0][1] if scales else ""


def _without_brackets(lines: list[Line]) -> list[Line]:
    """A row ends with its bracket, as in NumPy, or else with a semicolon or its line."""
    literal = _LITERAL.fullmatch("\n".join(text for _, text in lines))
    if not literal or literal[1].count("[") != literal[1].count("]") or "..." in literal[1]:
        return lines
    nested, flat = literal[1].count("[") > 1, ";" not in literal[1]
    pieces = re.finditer(r"[^][]+" if nested else r"[^][;\n]+", literal[1])
    rows, line, seen = [], lines[0][0] + literal[0][: literal.start(1)].count("\n"), 0
    for piece in pieces:
        line, seen = line + literal[1].count("\n", seen, piece.start()), piece.start()
        if cells := piece[0].replace(",", " ").split():
            rows.append((line, " ".join(cells)))
    uneven = flat and not nested and len({len(text.split()) for _, text in rows}) > 1
    return [(rows[0][0], " ".join(text for _, text in rows))] if uneven else rows  # A long vector.


def _side_by_side(request: Request, lines: list[Line]) -> list[Line]:
    """A wide matrix is printed as blocks of columns, one below the other."""
    indexed = [found for _, text in lines if (found := _R_INDEX.match(text))]
    if indexed and not any(found[1] for found in indexed):
        parts = [(line, _R_INDEX.sub("", text, 1)) for line, text in lines if _R_INDEX.match(text)]
        rest = [(line, text) for line, text in lines if not _R_INDEX.match(text)]
        return sorted([*rest, (parts[0][0], " ".join(text for _, text in parts))])
    blocks: list[list[Line]] = [[]]
    for line, text in lines:
        if _BLOCK.fullmatch(text) or _R_COLUMNS.fullmatch(text):
            blocks.append([])
        elif text.strip() or len(blocks) == 1:
            blocks[-1].append((line, _R_INDEX.sub("", text, 1) if indexed else text))
    above, *blocks = blocks
    for block in blocks:
        if len(block) != len(blocks[0]):
            line = block[0][0] if block else 0
            raise request.error(line, "this block of columns has another height than the first.")
    return above + [
        (parts[0][0], " ".join(t for _, t in parts)) for parts in zip(*blocks, strict=True)
    ]


def _without_fortran(text: str) -> str:
    if "." not in text or not _FORTRAN_LINE.fullmatch(text):
        return text
    text = _BARE_EXPONENT.sub(r"\1e\2", _TOUCHING.sub(" ", text))
    return _REPEAT.sub(lambda found: " ".join([found[2]] * int(found[1])), text)
