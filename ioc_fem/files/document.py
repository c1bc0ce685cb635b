"""The text of a problem file as nested tables, forgiving what editors and pasting do to it."""

import re
import tomllib
import unicodedata
from typing import Any

from ioc_fem.errors import InputError
from ioc_fem.readers.limits import MAX_FORMULA_DEPTH
from ioc_fem.readers.text import GREEK, canonical

_TOKEN = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*'''
    r"""|[“„”«][^“”"»\n]*[“”"»]|[‘‚][^‘’\n]*[‘’]|[^\x00-\x7f]"""
)
_WINDOWS_PATH = re.compile(r'(?i)(\bfile"?\s*=\s*)"([^"\n\']*\\[^"\n\']*)"')
_MAX_SYNTAX_FAULTS = 10


def dotted(key: str) -> str:
    """The canonical form of `table.key`."""
    return ".".join(canonical(part.strip(" \"'")) for part in key.split("."))


def parse(text: str) -> tuple[dict[str, Any], dict[int, str]]:
    """The tables, and by its number the fault of each line that is not TOML and was left out."""
    lines, faults = _tidy(text).split("\n"), dict[int, str]()
    while True:
        try:
            return loads("\n".join(lines)), faults
        except tomllib.TOMLDecodeError as error:
            found = re.fullmatch(
                r"(?s)(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error)
            )
            cause, number = (found[1], found[2]) if found else (str(error), None)
            at = int(number) - 1 if number else len("\n".join(lines).rstrip().split("\n")) - 1
            faults[at + 1] = _explain(cause, lines[at])
            one_value = re.match(r"\s*[\w.\"'-]+\s*=", lines[at]) and "nclosed" not in cause
            whole = lines[at].count("[") == lines[at].count("]")
            if not (one_value and whole) or len(faults) == _MAX_SYNTAX_FAULTS:
                return {}, faults
            lines[at] = ""


def loads(text: str) -> dict[str, Any]:
    """Strict TOML. Raises `TOMLDecodeError`, or `InputError` for what exhausts the parser."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"brackets are nested beyond the limit of {MAX_FORMULA_DEPTH}") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("a number has thousands of digits") from None


def line_numbers(text: str) -> dict[str, int]:
    """The line on which each `table` and `table.key` is first written."""
    numbers: dict[str, int] = {}
    table = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[([^\[\],]+)\]\s*(#|$)", line):
            name = table = header[1]
        elif key := re.match(r"([^=#]+)=", line):
            name = f"{table}.{key[1]}".lstrip(".")
        else:
            continue
        numbers.setdefault(dotted(name), number)
    return numbers


def _tidy(text: str) -> str:
    """Restore the quotes, minus signs and spaces that a word processor or a PDF has replaced."""

    def token(match: re.Match[str]) -> str:
        found = match[0]
        if found[0] in "“„”«‘‚" and len(found) > 1:
            return f'"{found[1:-1]}"'
        if len(found) > 1:
            return found
        plain = {"Zs": " ", "Cf": "", "Pd": "-"}.get(unicodedata.category(found), found)
        return "-" if found == "−" else GREEK.get(found, plain)

    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)  # the fences of a block copied from Markdown
    # In "data\new.csv" the backslash separates folders and starts no escape.
    return _WINDOWS_PATH.sub(
        lambda m: m[0] if "\\\\" in m[2] else f"{m[1]}'{m[2]}'", _TOKEN.sub(token, text)
    )


def _explain(cause: str, line: str) -> str:
    line = line.partition("#")[0].strip()
    key, _, value = (part.strip() for part in line.partition("="))
    if "nclosed" in cause:
        advice = "a bracket is left open, on this line or above it"
    elif "overwrite" in cause or "twice" in cause:
        advice = "this is given twice"
    elif re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", value):
        advice = f"decimals are written with a point, as in {value.replace(',', '.')}"
    elif re.fullmatch(r"[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?", value):
        advice = f"TOML wants digits on both sides of the point, as in {float(value)}"
    elif value and not set(value) & set("\"'[{") and len(line) < 200:
        advice = f'words and formulas go in quotes, as in {key} = "{value}"'
    elif line.endswith("="):
        advice = "the value is missing"
    else:
        advice = f"not valid TOML ({cause[:1].lower()}{cause[1:200]})"
    return f"{line[:60]!r}: {advice}"
