"""Named sets of cells (regions) and of boundary facets (boundary parts)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.errors import InputError
from ioc_fem.readers.text import canonical

REGION, BOUNDARY = "region", "boundary part"
_MOST_LISTED = 40


class Label(NamedTuple):
    name: str  # empty if the file gives only a number
    number: int | None = None
    inner: bool = False  # whether the file's group also reaches inside the domain

    def __str__(self) -> str:
        return self.name or str(self.number)

    def described(self) -> str:
        if not self.name:
            return str(self.number)
        return repr(self.name) + ("" if self.number is None else f" ({self.number})")


@dataclass(frozen=True, eq=False)
class Groups(Mapping[Any, Mask]):
    """Maps a name or a number to the mask of its members. Groups may overlap."""

    noun: str
    labels: tuple[Label, ...]
    members: Sparse  # [member, group]

    @classmethod
    def of(cls, noun: str, count: int, listed: Sequence[tuple[Label, Ints]] = ()) -> Groups:
        """From the indices of each group's members, of which there are `count` in all."""
        rows = np.concatenate([np.empty(0, np.int64), *(own for _, own in listed)])
        columns = np.repeat(np.arange(len(listed)), [len(own) for _, own in listed])
        members = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count, len(listed)))
        members.data[:] = 1
        return cls(noun, tuple(label for label, _ in listed), members)

    def __len__(self) -> int:
        return len(set(map(str, self.labels)))

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(map(str, self.labels)))

    def __contains__(self, name: Any) -> bool:
        return bool(self._matches(name))

    def __getitem__(self, name: str | int) -> Mask:
        if name not in self:
            raise KeyError(name)
        return self.mask(name)

    def __repr__(self) -> str:
        return f"Groups({self.listing()})"

    def find(self, name: str | int) -> list[int]:
        """The groups that a name means. Its case and spacing count only where they tell apart."""
        if not (found := self._matches(name)):
            raise InputError(f"the mesh has no {self.noun} {name!r}; it has {self.listing()}")
        if len(spellings := {str(self.labels[i]) for i in found}) > 1:
            raise InputError(f"{name!r} could be {' or '.join(map(repr, sorted(spellings)))}")
        return found

    def mask(self, name: str | int) -> Mask:
        mask, columns = np.zeros(self.members.shape[0], dtype=bool), self._columns
        for i in self.find(name):
            mask[columns.indices[columns.indptr[i] : columns.indptr[i + 1]]] = True
        return mask

    def spellings(self, word: str) -> list[str]:
        """The names that a canonical `word` of a formula could stand for."""
        return list({self.labels[i].name: 0 for i in self._places.get(("spelling", word), ())})

    def listing(self) -> str:
        listed = [label.described() for label in self.labels[:_MOST_LISTED]]
        more = len(self.labels) - len(listed)
        return ", ".join(listed) + f" and {more:,} more" * bool(more) or "none"

    def totals(self, values: Floats) -> Floats:
        """For each group, the sum of its members' values."""
        return np.asarray(self.members.T @ values)

    def taken(self, parents: Ints) -> Groups:
        """The groups on other members, each of which belongs where its parent does."""
        return Groups(self.noun, self.labels, self.members[parents])

    def with_groups(self, added: Sequence[tuple[str, Ints]]) -> Groups:
        """These groups and more, by their members. Any of the same name keeps only its number."""
        taken = {canonical(name) for name, _ in added}
        labels = [
            label._replace(name="") if canonical(label.name) in taken else label
            for label in self.labels
        ]
        kept = [i for i, label in enumerate(labels) if label.name or label.number is not None]
        new = Groups.of(self.noun, self.members.shape[0], [(Label(n), own) for n, own in added])
        members = sparse.csr_array(sparse.hstack([self.members[:, kept], new.members]))
        return Groups(self.noun, (*(labels[i] for i in kept), *new.labels), members)

    def _matches(self, name: str | int) -> list[int]:
        text = str(name)
        keys = [("name", text)] * isinstance(name, str)
        keys += [("number", text.strip()), ("spelling", canonical(text))]
        return next((self._places[key] for key in keys if key in self._places), [])

    @cached_property
    def _places(self) -> dict[tuple[str, str], list[int]]:
        places: dict[tuple[str, str], list[int]] = {}
        for i, (name, number, _) in enumerate(self.labels):
            keys = [("name", name), ("spelling", canonical(name))] if name else []
            for key in keys + [("number", str(number))] * (number is not None):
                places.setdefault(key, []).append(i)
        return places

    @cached_property
    def _columns(self) -> sparse.csc_array[Any]:
        return sparse.csc_array(self.members)


def incidence(rows: Ints, count: int) -> Sparse:
    """[row, vertex]: 1 where the row lists the vertex. Negative entries stand for none."""
    row, column = np.nonzero(rows >= 0)
    matrix = sparse.csr_array((np.ones(len(row)), (row, rows[row, column])), (len(rows), count))
    matrix.data[:] = 1
    return matrix


def containing(sets: Sparse, facets: Ints) -> tuple[Ints, Ints]:
    """The pairs of a set of vertices, a row of `sets`, and a facet with all its vertices in it."""
    shared = sparse.coo_array(sets @ incidence(facets, sets.shape[1]).T)
    whole = shared.data == facets.shape[1]
    return shared.row[whole].astype(np.int64), shared.col[whole].astype(np.int64)
