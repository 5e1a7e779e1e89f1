"""The example files that come with csmanet."""

from pathlib import Path

from csma_core.config.schema import choose
from csma_core.errors import InputError

_FOLDER = Path(__file__).parents[1] / "examples"


def examples() -> dict[str, Path]:
    """By name: a TOML file goes by its stem, and a policy by its whole file name."""
    files = sorted([*_FOLDER.glob("*.toml"), *_FOLDER.glob("*.py")])
    return {file.name.removesuffix(".toml"): file for file in files}


def example_path(name: str) -> Path:
    """The file of the example that `name` spells."""
    known = examples()
    try:
        return known[choose(name.removesuffix(".toml"), known, "example")]
    except ValueError as error:
        raise InputError(str(error)) from None


def description(path: Path) -> str:
    """The first line of an example."""
    return path.read_text(encoding="utf-8").partition("\n")[0].strip('#" ')
