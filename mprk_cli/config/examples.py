"""The bundled configs."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def examples_folder() -> Path:
    """A wheel carries configs/ inside the package; a checkout has it beside the package."""
    installed = _PACKAGE / "bundled"
    return installed if installed.is_dir() else _PACKAGE.parent / "configs"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(examples_folder().glob("*.yaml"))}
