"""Several lower levels that share w, as one `KKTR` whose cells are theirs in a row.

It has one α. So each case's T and t are multiplied by α/αᵢ, which leaves ξ/α and αp as they were.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.core.constraints import Box
from ioc_fem.core.gauges import Rows
from ioc_fem.core.kktr import KKTR, Pattern
from ioc_fem.core.normal import Normal, SparseForm
from ioc_fem.core.objective import Sum
from ioc_fem.linalg.memory import columns_that_fit


def stacked(cases: Sequence[KKTR]) -> KKTR:
    """The cases must agree in all that concerns w alone, and in m and P.

    Each bears an equal share of the prior, and ℓ counts each. So n equal cases take the very steps
    of one with β/n.
    """
    first, count = cases[0], len(cases)
    scales = tuple(first.alpha / case.alpha for case in cases)
    return replace(
        first,
        m=np.tile(first.m, count),
        ell=count * first.ell,
        P=sparse.csr_array(sparse.vstack([first.P] * count)),
        T=_Normals(tuple(case.T for case in cases), scales),
        t=np.concatenate([scale * case.t for scale, case in zip(scales, cases, strict=True)]),
        u_box=Box(*(np.concatenate([case.u_box.ends[end] for case in cases]) for end in (0, 1))),
        c=_Objectives(tuple(case.c for case in cases), scales),
        sizes=first.sizes.repeated(count),
        pattern=first.pattern and _Patterns(first.pattern, count),
        coarser=None,
        parts=tuple(cases),
    ).with_beta(first.beta)


@dataclass(frozen=True, eq=False)
class _Normals(Normal):
    """Block diagonal. Cases with the same T go through it together."""

    parts: tuple[Normal, ...]
    scales: tuple[float, ...]

    @property
    def _controls(self) -> int:
        return len(self.parts) * self.parts[0]._controls

    @cached_property
    def _groups(self) -> list[list[int]]:
        groups: dict[int, list[int]] = {}
        for number, T in enumerate(self.parts):
            groups.setdefault(id(T), []).append(number)
        return [own[i : i + 8] for own in groups.values() for i in range(0, len(own), 8)]

    def normal(self, u: Floats) -> Floats:
        blocks = np.split(u.reshape(len(u), -1).T, len(self.parts), axis=1)
        images = np.split(result := np.empty((len(blocks[0]), len(u))), len(blocks), axis=1)
        for group in self._groups:
            together = self.parts[group[0]].normal(np.vstack([blocks[i] for i in group]).T)
            for i, image in zip(group, np.split(together.T, len(group)), strict=True):
                np.multiply(self.scales[i], image, out=images[i])
        return result.T.reshape(u.shape)

    def diagonal(self) -> Floats | None:
        found = [s * d for T, s in self._scaled if (d := T.diagonal()) is not None]
        return np.concatenate(found) if len(found) == len(self.parts) else None

    def factors(self) -> Floats | None:
        found = [s**0.5 * G for T, s in self._scaled if (G := T.factors()) is not None]
        fit = sum(map(len, found)) <= columns_that_fit(self._controls)
        return np.asarray(block_diag(*found)) if len(found) == len(self.parts) and fit else None

    def sparse_form(self) -> SparseForm | None:
        found = [(own.A, own.B, s * own.W) for T, s in self._scaled if (own := T.sparse_form())]
        if len(found) < len(self.parts):
            return None
        blocks = zip(*found, strict=True)
        return SparseForm(*(sparse.csr_array(sparse.block_diag(own)) for own in blocks))

    @property
    def _scaled(self) -> list[tuple[Normal, float]]:
        return list(zip(self.parts, self.scales, strict=True))


@dataclass(frozen=True, eq=False)
class _Objectives(Sum):
    """Each term is the c of one case, and sees only its cells. `gamma` is the largest."""

    scales: tuple[float, ...]

    def __post_init__(self) -> None:
        gammas = (c.gamma / scale for c, scale in zip(self.terms, self.scales, strict=True))
        object.__setattr__(self, "gamma", max(gammas))

    def value(self, u: Floats) -> float:
        return sum(c.value(own) for c, own in zip(self.terms, self._split(u), strict=True))

    def gradient(self, u: Floats, Tu: Floats | None = None) -> Floats:
        each = zip(self.terms, self._split(u), self._images(Tu), strict=True)
        return np.concatenate([c.gradient(own, image) for c, own, image in each])

    def hessian(self, u: Floats, v: Floats, Tv: Floats | None = None) -> Floats:
        each = zip(self.terms, self._split(u), self._split(v), self._images(Tv), strict=True)
        return np.concatenate([c.hessian(at, along, image) for c, at, along, image in each])

    def diagonal(self, u: Floats) -> Floats:
        each = zip(self.terms, self._split(u), strict=True)
        return np.concatenate([c.diagonal(own) for c, own in each])

    def rows(self, u: Floats) -> tuple[Rows, ...]:
        each = enumerate(zip(self.terms, self._split(u), strict=True))
        return tuple(replace(rows, case=i) for i, (c, own) in each for rows in c.rows(own))

    def _split(self, u: Floats) -> list[Floats]:
        return list(u.reshape(len(self.terms), -1))

    def _images(self, Tu: Floats | None) -> list[Floats | None]:
        """Under each case's own T, where it is needed."""
        if Tu is None or not self.gamma:
            return [None] * len(self.terms)
        return [own / scale for own, scale in zip(self._split(Tu), self.scales, strict=True)]


@dataclass(frozen=True, eq=False)
class _Patterns:
    one: Pattern
    count: int

    @property
    def diagonal_entries(self) -> Ints:
        return self.one.diagonal_entries

    @cached_property
    def mean_mass_entries(self) -> Sparse:
        return sparse.csr_array(sparse.hstack([self.one.mean_mass_entries] * self.count))

    @property
    def ordering(self) -> Ints | None:
        return self.one.ordering
