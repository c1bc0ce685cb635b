"""The files that a problem's data came from, and the units that their headers give."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from ioc_fem.fem.fields import Field
from ioc_fem.fem.misreading import declared_values
from ioc_fem.fem.vectors import Listed
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.cylinder import is_signals
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.measurement_set import KEY, MeasurementSet
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case
from ioc_fem.operators.identity import Identity
from ioc_fem.operators.output import sensor_notes
from ioc_fem.readers.provenance import Provenance, describe_rows, mark_of

# The data that has the unit of u, and that of y.
_LIKE = dict.fromkeys(("u_o", "u_a", "u_b", "w", "w_0", "w_a", "w_b"), "u")
_LIKE |= dict.fromkeys(("y_o", "y_d", "initial"), "y")
_units: WeakKeyDictionary[Problem, "Units"] = WeakKeyDictionary()


@dataclass(frozen=True)
class Read:
    """One datum, or one of its components."""

    key: str
    of: str  # "u" or "y" if it has their unit
    provenance: Provenance
    notes: tuple[str, ...] = ()


def read_for(case: Problem) -> Iterator[Read]:
    """Of a problem without cases."""
    for name, of in _LIKE.items():
        holder = case.operator if name == "initial" else case
        if isinstance(value := getattr(holder, name, None), Listed):
            entries: Any = enumerate(value.entries)
        else:
            entries = [(None, value)]
        table = {"u_a": "lower", "u_b": "lower", "w": "lower", "y_d": "lower"}.get(name, "upper")
        key = f"{'operator' if name == 'initial' else table}.{name}"
        outputs = name in ("y_o", "y_d") and getattr(case.operator, "C", None) is not None
        for number, own in entries:
            found = replace(_provenance(own, case, key), component=number)
            yield Read(key, "" if outputs else of, found, getattr(own, "notes", ()))
    for key, value in declared_values(case):
        if isinstance(value, MeasurementSet):
            sample = value.sample
            for found in sample.provenance or [_of_old(value)]:
                yield Read(key, value.of, found, sample.notes)
        elif isinstance(value, Field) and key.partition(".")[2] not in _LIKE:
            yield Read(key, "", value.provenance or Provenance(), value.notes)


def _provenance(value: Any, case: Problem, key: str) -> Provenance:
    known = case.origin.read if case.origin else {}
    if key in known and getattr(case.operator, "hides_states", False):  # it has the datum built in
        return known[key]
    if isinstance(value, Field):
        return value.provenance or Provenance()
    with suppress(KeyError, TypeError, ValueError):
        return known[key + mark_of(value)] if known else Provenance()
    return Provenance()


def kept_apart(problem: Problem, built_in: bool) -> dict[str, Provenance]:
    """What stored fields cannot keep: that of readings, and of states that are `built_in`."""
    states = read_for(problem) if built_in and not problem.cases else ()
    found = {own.key: own.provenance for own in states if own.of == "y" and own.provenance.file}
    return {**(problem.origin.read if problem.origin else {}), **found}


def _of_old(data: MeasurementSet) -> Provenance:
    """From a folder that was saved before sets kept more than their file and their rows."""
    sample = data.sample
    rows = describe_rows(sample.rows[sample.numbers == sample.numbers[0]], {}, "line")
    rows = f"{rows.removeprefix('all ')}; {sample.skipped:,} left out" if sample.skipped else rows
    return Provenance(Path(sample.file).name, rows=rows * bool(sample.file))


def data_lines(problem: Problem) -> dict[str, str]:
    """For each datum that was read: the file, the rows, and what was chosen on the way."""
    lines: dict[str, str] = {}
    for name, case in zip(problem.cases or [""], each_case(problem), strict=True):
        by_key: dict[str, list[Read]] = {}
        for own in read_for(case):
            by_key.setdefault(own.key, []).append(own)
        texts = {key.replace(f"{KEY}.", "data of "): _described(own) for key, own in by_key.items()}
        texts |= sensor_notes(case.operator, case.mesh)
        lines |= {f"{name}: " * bool(name) + key: text for key, text in texts.items() if text}
    return lines


def _described(parts: list[Read]) -> str:
    """Columns of one file that have the same rows are named together."""
    columns: dict[tuple[str, str], list[str]] = {}
    notes = []
    for part in parts:
        own = part.provenance
        if own.file:
            columns.setdefault((own.file, own.rows), []).append(own.what)
        for note in part.notes:  # less what the provenance has said
            note = re.sub(rf"^.*?{re.escape(own.file)}: ", "", note) if own.file else note
            said = own.what and re.match(r"left out \d|from the columns|its components", note)
            notes += [] if said else [note]
    texts = [
        ", ".join(filter(None, [file, *dict.fromkeys(names)])) + f": {rows}" * bool(rows)
        for (file, rows), names in columns.items()
    ]
    return "; ".join([*texts, *dict.fromkeys(notes)])


@dataclass(frozen=True)
class Units:
    """Labels only; nothing is converted. Where the headers disagree, there is none."""

    stated: Mapping[str, frozenset[str]]  # by "length", "time", "u", "y", or a signal as in "y[0]"

    @classmethod
    def of(cls, problem: Problem) -> "Units":
        if problem in _units:  # each panel of a figure asks
            return _units[problem]
        stated: dict[str, frozenset[str]] = {}
        for case in each_case(problem):
            for name, mesh in (("u", case.control_mesh), ("y", case.state_mesh)):
                for number in range(count_of(mesh)) if _has_signals(mesh) else ():
                    stated.setdefault(f"{name}[{number}]", frozenset())
            for own in read_for(case):
                for name, unit in own.provenance.units.items():
                    for meant in _meant(name, own, case):
                        stated[meant] = stated.get(meant, frozenset()) | {unit}
        return _units.setdefault(problem, cls(stated))

    def __call__(self, name: str, component: int | None = None) -> str:
        """Of "length", "time" or a field such as "w" or "y-y_o". Each signal has its own."""
        name = name[0].replace("w", "u") if re.fullmatch(r"[uwy](_.*|-[uy]_o)?", name) else name
        signals = [own for key, own in self.stated.items() if key.startswith(f"{name}[")]
        found = self.stated.get(f"{name}[{component}]") or self.stated.get(name) or frozenset()
        if component is None and all(signals):
            found = found.union(*signals)
        return next(iter(found)) if len(found) == 1 else ""

    def after(self, name: str, component: int | None = None) -> str:
        """What follows a number."""
        return f" {unit}" if (unit := self(name, component)) else ""

    def heading(self, text: str, name: str, component: int | None = None) -> str:
        return headed(text, self(name, component))

    def place(self, coordinates: Mapping[str, float]) -> str:
        return ", ".join(
            f"{axis} = {x:.3g}{self.after(kind_of(axis))}" for axis, x in coordinates.items()
        )

    def record(self) -> dict[str, str]:
        found = {name: min(own) for name, own in self.stated.items() if len(own) == 1}
        return found | {f"w{name[1:]}": unit for name, unit in found.items() if name[0] == "u"}

    def conflicts(self) -> str:
        each = ((name, sorted(own)) for name, own in self.stated.items() if len(own) > 1)
        text = ", and ".join(f"{name} in {' and in '.join(own)}" for name, own in each)
        return text and f"the headers give {text}; nothing was converted, so check that they agree"


def headed(text: str, unit: str) -> str:
    return f"{text} [{unit}]" if unit else text


def kind_of(axis: str) -> str:
    """What a coordinate measures."""
    return "time" if axis == "t" else "length"


def _has_signals(mesh: Mesh) -> bool:
    return is_signals(mesh) and count_of(mesh) > 1


def _meant(name: str, own: Read, case: Problem) -> list[str]:
    """What a unit in the header of a datum is the unit of."""
    if name != "value":
        return ["y" if name == "state" else kind_of(name)]
    if type(case.operator) is Identity:
        return ["u", "y"] * bool(own.of)
    mesh, number = case.control_mesh if own.of == "u" else case.state_mesh, own.provenance.component
    alone = _has_signals(mesh) and number is not None
    return [f"{own.of}[{number}]" if alone else own.of] * bool(own.of)
