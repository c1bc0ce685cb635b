"""What is wanted of a file: its mesh, or one array at one step."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ioc_fem.checks import nearest
from ioc_fem.errors import InputError
from ioc_fem.readers.series import LAST, Choice

# Arrays that mesh generators and viewers add for their own use.
BOOKKEEPING = ("gmsh:", "medit:", "vtk", "cell_tags", "point_tags")


@dataclass(frozen=True)
class Request:
    """Without `data`, readers give the mesh with the last step of every array on it."""

    data: bool = False
    name: str | None = None
    choice: Choice = LAST
    mesh: Path | None = None  # the problem's mesh file, for data that was saved without a mesh

    def choose(self, names: Iterable[str]) -> str:
        """The array that is meant, of those that a file holds."""
        held = sorted(set(names))
        if self.name is not None and self.name in held:
            return self.name
        held = [name for name in held if not name.startswith(BOOKKEEPING)]
        if not held:
            raise InputError("holds a mesh, but no point or cell data")
        if self.name is not None:
            raise InputError(f"has no array {self.name!r}; {nearest(str(self.name), held)}")
        if len(held) > 1:
            listing = ", ".join(map(repr, held))
            raise InputError(f"holds several arrays; choose one by `name`: {listing}")
        return held[0]

    def wanted(self, names: Iterable[str]) -> list[str]:
        """The arrays to read, for formats in which each has its own steps or its own mesh."""
        return [self.choose(names)] if self.data else list(names)

    def pick(self, times: Sequence[float]) -> tuple[int, str]:
        """Choose among steps that are given in their order."""
        return self.choice.pick(times, numbered=True)


MESH = Request()
