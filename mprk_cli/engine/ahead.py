"""Fill the disk cache for every kind of single run: ``python -m mprk_cli.engine.ahead``."""

from mprk_cli.engine import adaptive, fixed, ordering  # noqa: F401  (they register their entries)
from mprk_cli.engine.compiler import compile_entries

if __name__ == "__main__":
    compile_entries()
