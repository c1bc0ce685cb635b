"""The problems that ship with the package."""

from pathlib import Path

from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.readers.text import canonical

FOLDER = Path(__file__).parents[1] / "examples"


def summaries() -> dict[str, str]:
    """Each example's name and the comment on its first line."""
    paths = sorted(FOLDER.glob("*.toml"), key=lambda path: path.stem)
    return {p.stem: p.read_text("utf-8").partition("\n")[0].lstrip("# ") for p in paths}


def find(name: str) -> Path:
    """The file of an example."""
    for known in summaries():
        if canonical(known) == canonical(name):
            return FOLDER / f"{known}.toml"
    raise InputError(f"no such example; {nearest(name, summaries())}", key=name)


def standalone(name: str) -> str:
    """An example's text with the full paths of its files, so that it works wherever it is saved."""
    text = find(name).read_text("utf-8")
    for file in (*FOLDER.glob("*.msh"), *FOLDER.glob("*.csv")):
        text = text.replace(f'"{file.name}"', f'"{file.as_posix()}"')
    return text
