"""Names from a config, as identifiers and comments. None can become code."""

import re
import unicodedata
from collections.abc import Iterable

from mprk_cli.systems.base import System


def identifier(text: str, longest: int) -> str:
    """
    >>> identifier("NO3- (aq)", 20), identifier("\u03b2 \u00e9", 20)
    ('NO3_aq', 'beta_e')
    """
    plain = unicodedata.normalize("NFKD", text)
    plain = re.sub("[\u03b1-\u03c9]", lambda c: unicodedata.name(c[0]).split()[-1].lower(), plain)
    return re.sub("[^A-Za-z0-9]+", "_", plain).strip("_")[:longest]


def comment(text: str) -> str:
    """
    >>> comment("a */ b")
    'a * / b'
    """
    plain = re.sub(r"[^ -~]|[\\?&]", "_", " ".join(text.split()))
    return re.sub(r"\*(?=/)|/(?=\*)", r"\g<0> ", plain)[:80]


def _distinct(prefix: str, names: Iterable[str]) -> list[str]:
    """Also in Fortran, where letter case does not count."""
    found: dict[str, str] = {}
    for count, name in enumerate(names, 1):
        chosen = prefix + identifier(name, 20)
        while chosen.lower() in found or chosen == prefix:
            chosen = f"{chosen.removesuffix('_')}_{count}"
        found[chosen.lower()] = chosen
    return list(found.values())


class Names:
    """``model`` begins each public name. ``species`` and ``parameters`` name their indices."""

    def __init__(self, name: str, system: System) -> None:
        model = identifier(name, 26)
        self.model = model if len(model) > 1 and model[0].isalpha() else f"model_{model}"
        self.species = _distinct("y_", system.species)
        self.parameters = _distinct("p_", system.parameters)
