"""The XML of an XDMF file: pointers between its elements, and the arrays that they describe."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ioc_fem.errors import InputError, about
from ioc_fem.readers.formats.containers import library_errors, unpacked_size
from ioc_fem.readers.formats.raw import companion, damaged, integers, numbers, parse_xml, whole
from ioc_fem.readers.limits import Allowance

_STEP = re.compile(r"(//?)([\w*]+)((?:\[[^\]]*\])*)")
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def setting(element: Element, *keys: str, default: str = "") -> str:
    """The first of these attributes, in lower case: writers differ in both."""
    return next((element.attrib[key] for key in keys if key in element.attrib), default).lower()


class Document:
    def __init__(self, data: bytes, folder: Path) -> None:
        self.root, self._folder = parse_xml(data), folder
        self._allowance = Allowance()
        self._allowance.spend(0, len(data))
        self._companions: set[Path] = set()

    def children(self, element: Element, tag: str) -> list[Element]:
        """Those with this tag, also where they are included from elsewhere in the file."""
        found = []
        for child in element:
            if child.tag.endswith("include") and not child.get("href"):
                found += [
                    other for other in self._find(child.get("xpointer", "")) if other.tag == tag
                ]
            elif child.tag == tag:
                found.append(child)
        return [self._referred(child) for child in found]

    def _referred(self, element: Element) -> Element:
        for _ in range(10):
            if (pointer := element.get("Reference")) is None:
                return element
            pointer = (element.text or "").strip() if pointer.upper() == "XML" else pointer
            if not (found := self._find(pointer)):
                break
            element = found[0]
        raise InputError(f"the reference {str(pointer)[:80]!r} leads nowhere")

    def _find(self, pointer: str) -> list[Element]:
        """The part of XPointer that writers use: paths, attributes, positions and `self::`."""
        top = Element("")
        top.append(self.root)
        found = [top]
        if pointer.startswith("element("):
            pointer = re.sub(r"\d+", r"*[\g<0>]", pointer)
        for slashes, tag, tests in _STEP.findall(pointer):
            parents = [p for f in found for p in f.iter()] if slashes == "//" else found
            groups = [[child for child in parent if tag in ("*", child.tag)] for parent in parents]
            for test in re.findall(r"\[([^\]]*)\]", tests):
                groups = [_passing(group, test.strip()) for group in groups if group]
            found = [element for group in groups for element in group]
        return [element for element in found if element is not top]

    def array(self, item: Element) -> NDArray[Any]:
        """The numbers of a DataItem, flat."""
        kind = setting(item, "ItemType", "Type", default="uniform")
        if kind == "hyperslab" and len(parts := self.children(item, "DataItem")) == 2:
            slab = whole(self._stored(parts[0], ()), "a HyperSlab").reshape(3, -1).T.tolist()
            return self._stored(parts[1], tuple(slice(a, a + s * n, s) for a, s, n in slab))
        if kind in ("function", "coordinates", "collection", "tree", "hyperslab"):
            raise InputError(f"arrays given as a {kind} are not read; in ParaView, save a .vtu")
        return self._stored(item, ())

    def _stored(self, item: Element, slab: tuple[slice, ...]) -> NDArray[Any]:
        form, text = setting(item, "Format", default="xml"), (item.text or "").strip()
        if form == "hdf":
            return self._from_hdf5(text, slab)
        shape = integers(item.get("Dimensions", ""), "Dimensions")
        name = setting(item, "NumberType", "DataType", default="float")
        size = 1 if name.endswith("char") else int(item.get("Precision", 4))
        dtype = np.dtype(f"{_KINDS[name]}{size}")
        if form == "binary":
            file, start = self._companion(text), int(item.get("Seek", 0))
            self._allowance.spend(math.prod(shape) * size, 0)
            order = {"big": ">", "little": "<"}.get(setting(item, "Endian"), "=")
            if setting(item, "Compression", default="raw") != "raw":
                raise InputError("compressed binary arrays are not read; save the arrays as HDF5")
            values = np.fromfile(file, order + dtype.str[1:], math.prod(shape), offset=start)
        else:
            values = numbers(text, "a DataItem")
            # Whole numbers often come without a NumberType, and need more than single precision.
            dtype = (
                dtype if dtype.kind == "f" and (values != values.round()).any() else np.dtype(float)
            )
        if shape and len(values) != math.prod(shape):
            raise damaged(
                f"a DataItem has {len(values):,} numbers in place of {math.prod(shape):,}"
            )
        return values.astype(dtype).reshape(shape or -1)[slab].ravel()

    def _from_hdf5(self, text: str, slab: tuple[slice, ...]) -> NDArray[Any]:
        import h5py

        name, _, inside = text.rpartition(":/" if ":/" in text else ":")
        path = self._companion(name.strip())
        with (
            about(f"in {name}"),
            library_errors("HDF5"),
            h5py.File(path, "r") as file,
        ):
            if not isinstance(dataset := file.get(inside.strip()), h5py.Dataset):
                raise InputError(f"there is no array /{inside.strip()}")
            count = (
                math.prod(len(range(n)[s]) for n, s in zip(dataset.shape, slab, strict=True))
                if slab
                else None
            )
            self._allowance.spend(unpacked_size(dataset, count), 0)
            values = np.ravel(dataset[slab])
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def _companion(self, name: str) -> Path:
        file = companion(self._folder, name)
        if file not in self._companions:
            self._companions.add(file)
            self._allowance.spend(0, file.stat().st_size)
        return file


def _passing(elements: list[Element], test: str) -> list[Element]:
    if test.isdigit():
        return elements[int(test) - 1 : int(test)]
    if found := re.fullmatch(r"""@(\w+)\s*=\s*["'](.*)["']""", test):
        return [element for element in elements if element.get(found[1]) == found[2]]
    return [element for element in elements if element.tag in re.findall(r"self::(\w+)", test)]
