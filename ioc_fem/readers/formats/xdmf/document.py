"""The XML of an XDMF file: pointers between its elements, and the arrays that they describe."""

import math
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ioc_fem.errors import InputError, about
from ioc_fem.readers.formats.containers import library_errors, unpacked_size
from ioc_fem.readers.formats.raw import companion, damaged, integers, numbers, parse_xml, whole
from ioc_fem.readers.limits import Allowance
from ioc_fem.readers.text import naming, read_bytes, read_text

_STEP = re.compile(r"(//?)([\w*]+)((?:\[[^\]]*\])*)")
_ELEMENT_BYTES = 500  # what an element counts for, since includes can multiply it without end
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def setting(element: Element, *keys: str, default: str = "") -> str:
    """The first of these attributes, in lower case: writers differ in both."""
    return next((element.attrib[key] for key in keys if key in element.attrib), default).lower()


class Document:
    def __init__(self, data: bytes, path: Path) -> None:
        self.root, self._path = parse_xml(data), path
        self._allowance = Allowance()
        self._allowance.spend(0, len(data))
        self._companions: set[Path] = set()
        self._roots: dict[Path, Element] = {}  # of the files that are included
        self._homes: dict[Element, Path] = {}  # the file of each of their elements
        self._include(self.root, (path.resolve(),))

    def children(self, element: Element, tag: str) -> list[Element]:
        """Those with this tag, also where they are included from elsewhere in the file."""
        found = []
        for child in element:
            if child.tag.endswith("include"):
                pointed = self._pointed(child, child.get("xpointer", ""))
                found += [other for other in pointed if other.tag == tag]
            elif child.tag == tag:
                found.append(child)
        self._allowance.spend(_ELEMENT_BYTES * len(found), 0)
        return [self._referred(child) for child in found]

    def _include(self, root: Element, chain: tuple[Path, ...]) -> None:
        """Put in place what the last file of `chain` includes from others."""
        for parent in [p for p in root.iter() if any("href" in child.attrib for child in p)]:
            parent[:] = [own for child in parent for own in self._included(parent, child, chain)]

    def _included(self, parent: Element, child: Element, chain: tuple[Path, ...]) -> list[Element]:
        if not (child.tag.endswith("include") and (name := child.get("href"))):
            return [child]
        if (file := self._companion(unquote(name), child).resolve()) == chain[-1]:
            return [child]
        if file in chain or len(chain) > 20:
            raise InputError("files include each other without end")
        with naming(f"its companion file {name[:200]}"):
            if child.get("parse") == "text":
                parent.text = f"{parent.text or ''} {read_text(file)} {child.tail or ''}"
                self._allowance.spend(len(parent.text), 0)
                return []
            if file not in self._roots:
                self._roots[file] = parse_xml(read_bytes(file))
                self._homes |= dict.fromkeys(self._roots[file].iter(), file)
                self._include(self._roots[file], (*chain, file))
            if not (found := _find(self._roots[file], pointer := child.get("xpointer", "/*"))):
                raise InputError(f"the pointer {pointer[:80]!r} leads nowhere")
        for wrapper in ("Xdmf", "Domain") if parent.tag != "Xdmf" else ("Xdmf",):
            found = [own for f in found for own in (f if f.tag == wrapper else [f])]
        self._allowance.spend(_ELEMENT_BYTES * sum(1 for f in found for _ in f.iter()), 0)
        return found

    def _referred(self, element: Element) -> Element:
        for _ in range(10):
            if (pointer := element.get("Reference")) is None:
                return element
            pointer = (element.text or "").strip() if pointer.upper() == "XML" else pointer
            if not (found := self._pointed(element, pointer)):
                break
            element = found[0]
        raise InputError(f"the reference {str(pointer)[:80]!r} leads nowhere")

    def _pointed(self, element: Element, pointer: str) -> list[Element]:
        """What a pointer means in the element's own file, or else in the whole document."""
        home = self._homes.get(element)
        return (_find(self._roots[home], pointer) if home else []) or _find(self.root, pointer)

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
            return self._from_hdf5(item, text, slab)
        shape = integers(item.get("Dimensions", ""), "Dimensions")
        name = setting(item, "NumberType", "DataType", default="float")
        size = 1 if name.endswith("char") else int(item.get("Precision", 4))
        dtype = np.dtype(f"{_KINDS[name]}{size}")
        if form == "binary":
            file, start = self._companion(text, item), int(item.get("Seek", 0))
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

    def _from_hdf5(self, item: Element, text: str, slab: tuple[slice, ...]) -> NDArray[Any]:
        import h5py

        name, _, inside = text.rpartition(":/" if ":/" in text else ":")
        path = self._companion(name.strip(), item)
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

    def _companion(self, name: str, element: Element) -> Path:
        """Beside the file that names it, or else beside the one that includes that."""
        try:
            file = companion(self._homes.get(element, self._path).parent, name)
        except InputError:
            file = companion(self._path.parent, name)
        if file not in self._companions:
            self._companions.add(file)
            self._allowance.spend(0, file.stat().st_size)
        return file


def _find(root: Element, pointer: str) -> list[Element]:
    """The part of XPointer that writers use: paths, attributes, positions and `self::`."""
    top = Element("")
    top.append(root)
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


def _passing(elements: list[Element], test: str) -> list[Element]:
    if test.isdigit():
        return elements[int(test) - 1 : int(test)]
    if found := re.fullmatch(r"""@(\w+)\s*=\s*["'](.*)["']""", test):
        return [element for element in elements if element.get(found[1]) == found[2]]
    return [element for element in elements if element.tag in re.findall(r"self::(\w+)", test)]
