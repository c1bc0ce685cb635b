"""Changes to a problem file from the command line or from Python."""

import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.errors import InputError
from ioc_fem.files import schema
from ioc_fem.files.document import dotted, loads, parse
from ioc_fem.files.faults import Faults
from ioc_fem.model.changes import Keys, assign
from ioc_fem.readers.text import canonical

Tables = dict[str, dict[str, Any]]
_SHAPE_KEYS = ("shape", "bounds", "divisions")


def parse_set(texts: Iterable[str] | None) -> dict[str, Any]:
    """The overrides that `--set table.key=value` options stand for."""
    pairs = (_split(text, "--set", "lower.alpha=1e-4") for text in texts or ())
    return {key: parse_value(value) for key, value in pairs}


def parse_sweep(text: str) -> tuple[str, list[Any]]:
    """The key and the values of `--sweep table.key=a,b,c`. Commas inside brackets do not count."""
    key, listed = _split(text, "--sweep", "lower.alpha=1e-2,1e-3")
    if not all(items := _items(listed)):
        raise InputError("a value is missing before or after a comma", key=f"--sweep {key}")
    return key, list(map(parse_value, items))


def _items(listed: str) -> list[str]:
    items, depth, quote = [""], 0, ""
    for character in listed:
        if character == quote or (not quote and character in "\"'"):
            quote = "" if quote else character
        elif not quote:
            depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth and not quote:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def _split(text: str, option: str, example: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{option} {text[:60]!r}: expected table.key=value, as in {example}")
    return dotted(key), value


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself: the shell has already eaten a formula's quotes."""
    with suppress(InputError, tomllib.TOMLDecodeError):
        table = loads(f"value = {text}") if text.isascii() else parse(f"value = {text}")[0]
        if list(table) == ["value"]:
            return table["value"]
    if text[:1] + text[-1:] == "[]" and all(items := _items(text[1:-1])) and text.count("[") < 100:
        return list(map(parse_value, items))
    return text


def apply(tables: Tables, overrides: Mapping[str, Any], folder: Path, faults: Faults) -> None:
    """Change `tables` in place. A value of None removes its key."""
    named = {dotted(key): _located(_plain(value), key, folder) for key, value in overrides.items()}
    # Wholes come before their parts, and a key that makes others obsolete before those.
    switches = ("operator.kind", "mesh.file", "mesh.shape")
    for name in sorted(named, key=lambda name: (name.count("."), name not in switches)):
        value = named[name]
        table, *keys = name.split(".")
        if not keys and isinstance(value, dict):
            tables[table] = {spelling(table, key): item for key, item in value.items()}
        elif not keys:
            home = schema.home_of(table)
            faults.add(name, "expected table.key" + (f"; it belongs in {home}" if home else ""))
        else:
            change(tables, (table, *keys), value)


def change(tables: Tables, path: Keys, value: Any) -> None:
    place = tables.setdefault(path[0], {})
    for key in _obsolete(".".join(path), value, place):
        del place[key]
    assign(place, path, value)


def spelling(table: str, key: str) -> str:
    """A key as its table holds it. Parameters and cases are shown as they were written."""
    return str(key) if table in ("parameters", "cases") else canonical(key)


def _obsolete(name: str, value: Any, table: dict[str, Any]) -> list[str]:
    """The keys of the old kind of operator, or source of the mesh, that the new one lacks."""
    if name == "operator.kind":
        with suppress(InputError):
            old, new = (
                set(map(canonical, schema.operator_table(schema.kind_named(kind), table)))
                for kind in (table.get("kind"), value)
            )
            return [key for key in table if key in old - new]
    replaced = {"mesh.file": (*_SHAPE_KEYS, "groups"), "mesh.shape": ("file", "groups")}.get(
        name, ()
    )
    return [key for key in replaced if key in table and value is not None]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _located(value: Any, key: str, folder: Path) -> Any:
    """A file that is not beside the problem file is looked for in the working directory."""
    if isinstance(value, dict):
        return {name: _located(item, str(name), folder) for name, item in value.items()}
    if isinstance(value, list):
        return [_located(item, "", folder) for item in value]
    if dotted(key).rpartition(".")[2] == "file" and isinstance(value, str | Path):
        with suppress(OSError):
            if not (folder / value).exists() and Path(value).exists():
                return Path(value).absolute()
    return value
