"""Sizes beyond which input is refused at once. docs/configs.md lists them for users."""

from mprk_cli.errors import InputError

CONFIG_BYTES = 16 * 2**20
PETAB_BYTES = 200 * 2**20  # in one table
DATA_BYTES = 2**30
WORKBOOK_CELLS = 20_000_000
NESTING = 50
YAML_VALUES = 2_000_000
SPECIES = 10_000_000
FLOWS = 30_000_000  # in space
FUNCTION_SPECIES = 2_000
STEPS = 10**12
STEP_SIZE = 1e200
SAVED_VALUES = 500_000_000
MEMBERS = 100_000_000
RUNS = 1_000
FACTOR_ENTRIES = 400_000_000
EXPRESSION_NODES = 2_000_000
GROUP_TERMS = 5_000_000
DIGITS = 200
PRECISE_SPECIES = 30
SCAN_POINTS = 1_000_000

DEFAULT_ROWS = 100_000
DEFAULT_VALUES = 10_000_000
DEFAULT_ADAPTIVE_STEPS = 10_000_000


def require_at_most(count: float, limit: float, what: str, remedy: str = "") -> None:
    if not count <= limit:
        shown = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
        raise InputError(f"{shown} {what} are over the limit of {limit:,}. {remedy}".strip())
