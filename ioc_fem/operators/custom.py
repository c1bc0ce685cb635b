"""The short way to write an operator of one's own."""

from abc import abstractmethod
from typing import Any

from ioc_fem.checks import one_of
from ioc_fem.errors import InputError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators import states
from ioc_fem.operators.adjoint_test import blamed
from ioc_fem.operators.base import DiscreteOperator, Operator, Traits
from ioc_fem.operators.from_matrix import as_matrix, discrete_operator


class Custom(Operator):
    """Subclass this and write `matrix`. The L² adjoint follows from the plain transpose.

    states: what a row stands for: "numbers" (Y = ℝᵏ), or the values of a function in Y = L² on
        the "cells", at all "vertices", or at the "interior" ones with 0 on the boundary.
    traits: what is known of S for the paper's theorem.

    Before a solve, your products are tested on seeded random vectors for shape, linearity and
    (S u)·v = u·(Sᵀv), to 10⁻⁸. So they need double precision, and an inner iterative solver needs a
    tight tolerance. Masked entries in a matrix are refused; SciPy drops the mask of what a
    `LinearOperator` returns, so fill that yourself.

    A study's error estimate also discretises the operator on the next finer mesh. It leaves the
    operator's error out, and says so, if a dense matrix would not fit there; and for a
    `LinearOperator` above 4,096 finer cells, unless the study is adaptive or has a target.

    >>> class Moments(Custom):
    ...     def matrix(self, spaces):
    ...         return spaces.mesh.centroids.T * spaces.m
    >>> Moments().has_field_states
    False
    """

    states = "numbers"  #: What a row of `matrix` stands for.
    traits = Traits()  #: What is known of S; by default, nothing.

    @abstractmethod
    def matrix(self, spaces: Spaces) -> Any:
        """S with a column per cell: dense, sparse or a `LinearOperator`.

        spaces: the `mesh`, its cell measures `m`, and the P1 matrices `K`, `M` and `coupling`.

        `spaces.mesh` has `points`, `cells` and `centroids`, the masks `regions` and `boundaries`,
        and `to_skfem()`, which keeps the numbering. `spaces.interior` lists the interior vertices,
        and `K` and `M` are the stiffness and mass matrices on those. `P` takes their values to cell
        means, and `coupling` takes cell values to the load vector.
        """

    @property
    def has_field_states(self) -> bool:
        return self.states != "numbers"

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        key = f"operator: {type(self).__name__}.matrix"
        with blamed(key):
            matrix = self.matrix(spaces)
        matrix = as_matrix(matrix, key)
        choices: dict[str, states.StateSpace] = {
            "numbers": states.Euclidean(matrix.shape[0]),
            "cells": states.CellFunctions(spaces),
            "vertices": states.VertexFunctions(states.AllVertices(spaces.mesh)),
            "interior": states.VertexFunctions(spaces),
        }
        Y = choices[one_of(self.states, f"operator: {type(self).__name__}.states", choices)]
        expected = (Y.gram.shape[0], len(spaces.m))
        if matrix.shape != expected:
            raise InputError(
                f"{key} has the shape {matrix.shape}, but with states = {self.states!r} and a "
                f"column per cell it must be {expected}"
            )
        return discrete_operator(matrix, spaces, Y, self.traits)
