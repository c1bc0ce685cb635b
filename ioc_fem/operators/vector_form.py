"""Built-in equations for a vector in space. Each is a `Form`, as a user could write it."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from ioc_fem.datum import Kind, datum
from ioc_fem.errors import InputError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.equation import narrow_data
from ioc_fem.operators.form import Form
from ioc_fem.operators.output import WithCostOutput


@dataclass(frozen=True, eq=False)
class VectorForm(WithCostOutput):
    _: KW_ONLY
    control_on: Any = datum("operator", Kind.PARTS, None)
    _singular: ClassVar[str]  # what to do if y is not unique

    @abstractmethod
    def _form(self, spaces: Spaces) -> Form:
        """The equation, without the keys that all kinds share."""

    def _count(self, mesh: Mesh) -> int:
        name = type(self).__name__.lower()
        if mesh.dimension == 1:
            raise InputError(f"{name} needs a mesh in 2D or 3D; on a line, use poisson", key="mesh")
        if np.count_nonzero(mesh.frame.axes) != mesh.dimension:
            cause = f"is tilted, but the components of {name} lie along x, y and z; turn it"
            raise InputError(f"{cause} into a plane of two of these", key="mesh")
        return mesh.dimension

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        S = self._form(spaces)._with_keys_of(self)._on_elements(spaces, self._singular)
        S.warnings += narrow_data(self, spaces, S.spaces.mesh)
        return S
