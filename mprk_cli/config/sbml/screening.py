"""A pass over the XML that follows no reference, before libSBML sees the text."""

import re
from pathlib import Path
from xml.parsers import expat

from mprk_cli.config.syntax.nodes import Node

# libSBML recurses on elements, and crashes if they go deep enough.
_DEEPEST = 500
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/(?:level3/version\d|symbols)/(?!core)(\w+)/")
_ROOT = re.compile(r"<(?:\w+:)?sbml\b[^>]*>")
_DECLARATION = re.compile(r"""(?:xmlns:([\w.-]+)|([\w.-]+):required)\s*=\s*("[^"]*"|'[^']*')""")
_NUMBER_TAG = re.compile(
    r"<cn\b([^>/]*(?:/[^>]+)?)>(.*?)</cn>|(?:</ci>|<(?:times|plus|minus|divide|power)/>)\s*([0-9.][^<]*)",
    re.DOTALL,
)
_REAL, _WHOLE = r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf|nan)", r"[-+]?[0-9]+(\.0*)?"
_APART = r"\s*<sep\s*(/>|>\s*</sep>)\s*"
_FORMS = {
    "integer": _WHOLE,
    "e-notation": _REAL + _APART + _WHOLE,
    "rational": _WHOLE + _APART + _WHOLE,
}
# These only draw, group or annotate.
_DECORATIVE = ("layout", "render", "groups")
_REMARKS = ("notes", "annotation")


def screen(text: str, path: Path) -> str:
    """The text without the remarks and packages that play no part, so that their faults stop
    nothing. Every line stays where it was."""
    scan = _Scan(text, path)
    _require_whole_numbers(text, path)
    for prefix in scan.required:
        if (package := scan.packages.get(prefix, prefix)) in scan.used.difference(
            _DECORATIVE, ["comp"]
        ):
            raise Node("", str(path), scan.root_line).error(
                f"the model requires the SBML package '{package}', which mprk does not support. "
                "Flatten it to core SBML."
            )
    pieces, done = [], 0
    for start, end in scan.decoration:
        pieces += [scan.data[done:start], b"\n" * scan.data.count(b"\n", start, end)]
        done = end

    def without_idle(declaration: re.Match[str]) -> str:
        prefix = declaration[1] or declaration[2]
        needed = scan.packages[prefix] in scan.used if prefix in scan.packages else declaration[1]
        return declaration[0] if needed else "\n" * declaration[0].count("\n")

    text = b"".join([*pieces, scan.data[done:]]).decode()
    return _ROOT.sub(lambda root: _DECLARATION.sub(without_idle, root[0]), text, count=1)


def _require_whole_numbers(text: str, path: Path) -> None:
    """libSBML reads the 0 of 0,5 in math, and drops a number that has no tag."""
    for found in _NUMBER_TAG.finditer(text):
        attributes, content, bare = found.groups("")
        kind = re.search(r"""type\s*=\s*["']([\w-]+)""", attributes)
        form = _FORMS.get(kind[1] if kind else "real", _REAL)
        written = re.sub(r"<!--.*?-->", "", content, flags=re.DOTALL)
        other_base = re.search(r"""base\s*=\s*["'](?!10["'])""", attributes)
        if bare or other_base or not re.fullmatch(rf"\s*{form}\s*", written, re.IGNORECASE):
            raise Node("", str(path), text.count("\n", 0, found.start()) + 1).error(
                f"'{(bare or content).strip()[:40]}' is no decimal number in a <cn> of its type."
            )


class _Scan:
    def __init__(self, text: str, path: Path) -> None:
        self.path, self.data, self.root_line = path, text.encode(), 0
        self.packages: dict[str, str] = {}  # By prefix.
        self.required: list[str] = []
        self.used: set[str] = set()
        self.decoration: list[tuple[int, int]] = []
        self._depth, self._decorating = 0, (0, 0)  # Since which depth and byte, if at all.
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.StartDoctypeDeclHandler = lambda *_: self._refuse(
            "a DOCTYPE is not allowed, because its entities can refer to other files. Remove it."
        )
        try:
            parser.Parse(self.data, True)
        except expat.ExpatError as error:
            message = f"invalid XML: {expat.ErrorString(error.code)}."
            raise Node("", str(path), error.lineno).error(message) from None

    def _refuse(self, message: str) -> None:
        raise Node("", str(self.path), self._parser.CurrentLineNumber).error(message)

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _DEEPEST:
            self._refuse(f"the XML is nested over the limit of {_DEEPEST} deep.")
        if self._decorating[0]:
            return
        if tag in _REMARKS and self._depth > 1:
            self._decorating = self._depth, self._parser.CurrentByteIndex
            return
        prefixes, named = [], ""
        for key, value in attributes.items():
            if key.startswith("xmlns") or key == "definitionURL":
                if (found := _PACKAGE.match(value)) and ":" in key:
                    self.packages[key.partition(":")[2]] = found[1]
                elif found:
                    named = found[1]
            elif ":" in key:
                prefixes.append(key.partition(":")[0])
        if self._depth == 1:
            self._read_root(tag, attributes)
            return
        prefix = tag.rpartition(":")[0]
        if (named or self.packages.get(prefix)) in _DECORATIVE:
            self._decorating = self._depth, self._parser.CurrentByteIndex
        elif prefix or prefixes or named:
            self.used.update([named], (self.packages.get(p, p) for p in (prefix, *prefixes)))

    def _read_root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] != "sbml":
            self._refuse(f"this is no SBML file: it starts with <{tag}>.")
        self.root_line = self._parser.CurrentLineNumber
        for key, value in attributes.items():
            if key.endswith(":required") and value.strip() in ("true", "1"):
                self.required.append(key.partition(":")[0])

    def _leave(self, _: str) -> None:
        depth, start = self._decorating
        if depth == self._depth:
            end = self._parser.CurrentByteIndex
            empty = self.data.count(b"<", start, end) == 1 and self.data.endswith(b"/>", start, end)
            self.decoration.append((start, end if empty else self.data.index(b">", end) + 1))
            self._decorating = 0, 0
        self._depth -= 1
