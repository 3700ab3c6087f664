"""The model files that ship with the package. Each opens with a comment that says what it is."""

from pathlib import Path

_FOLDER = Path(__file__).parents[1] / "models" / "examples"


def example_files() -> dict[str, Path]:
    """Each example's file, by name."""
    return dict(sorted((path.stem, path) for path in _FOLDER.glob("*.toml")))
