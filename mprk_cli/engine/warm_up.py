"""Fill the disk cache for every kind of single run: ``python -m mprk_cli.engine.warm_up``."""

from mprk_cli.engine.codegen.jit import compile_entries
from mprk_cli.engine.kernels import adaptive, fill, fixed  # noqa: F401  (they register their entries)

if __name__ == "__main__":
    compile_entries()
