"""The manual stays short, and its reference agrees with the code."""

import json
import re
from collections import Counter
from pathlib import Path

import ioc_fem
from ioc_fem.datum import data_of
from ioc_fem.files import schema
from tests.docs.pages import DOCS, MANUAL, ROOT, text, words

REFERENCE = DOCS / "reference"


def rows(page):
    """For each table of keys: each key of its first column, with the row's last cell."""
    for table in re.findall(r"(?m)^\| Key \|.*\n.*\n((?:\|.*\n)+)", text(REFERENCE / page)):
        for row in table.splitlines():
            first, *_, last = row.strip("|").split("|")
            yield from ((key, last.strip(' `"')) for key in re.findall(r"`([\w.]+)`", first))


def test_the_manual_has_at_most_22000_words():
    assert sum(len(words(page)) for page in MANUAL) <= 22_000


def test_each_key_of_a_problem_has_one_row():
    declared = {f"{table}.{key}" for table, keys in schema.TABLES.items() for key in keys}
    declared -= {"mesh.groups", "upper.objective"}  # only a result folder has these
    declared |= {"solver.seed", "solver.scaling"}
    assert Counter(key for key, _ in rows("problem-file.md") if "." in key) == Counter(declared)


def test_each_key_of_an_operator_has_one_row():
    declared = {key for keys in schema.OPERATORS.values() for key in keys}
    assert Counter(key for key, _ in rows("operators.md")) == Counter(declared)


def test_the_defaults_are_the_declared_ones():
    shown = dict(rows("problem-file.md"))
    for datum in data_of(ioc_fem.Problem):
        if datum.required:
            assert shown[datum.key] == "Required"
        elif datum.default is not None:
            assert shown[datum.key] == str(datum.default).lower().removesuffix(".0"), datum.key


def test_each_key_of_a_result_is_explained(reader):
    reader.run(["ioc-fem", "solve", "paper-1", "--out", "out"])
    keys = set(json.loads(Path("out/result.json").read_text("utf-8")))
    assert keys <= set(re.findall(r"`(\w+)`", text(REFERENCE / "results.md")))


def test_the_citation_has_the_version():
    assert f"\nversion: {ioc_fem.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
