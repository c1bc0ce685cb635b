"""Each datum, found from its declaration, reaches the resolved file, the report and the runs."""

import html
import tomllib
from collections import Counter
from dataclasses import dataclass, is_dataclass, replace

import pytest

import ioc_fem
from ioc_fem import objectives, operators
from ioc_fem.datum import Kind, data_of, datum
from ioc_fem.plots.result_report import describe
from tests.studies.comparing import run

CHANGED = {
    Kind.POSITIVE: 0.375,
    Kind.POSITIVE_OR_AUTO: 0.375,
    Kind.COUNT: 375,
    Kind.NUMBERS: [[0.375]],
    Kind.MATRIX: [[0.375]],
    Kind.FIELD: "0.375*(1 + x)",
    Kind.FIELDS: ["0.375*(1 + x)"],
    Kind.LOWER_BOUND: "-0.375",
    Kind.UPPER_BOUND: "0.375",
    Kind.STATE: 0.375,
    Kind.BOUNDARY: {"left": {"dirichlet": 0.375}},
    Kind.FIELD_OR_MATRIX: "0.375*(1 + x)",
    Kind.MEASUREMENTS: {"s": {"of": "y", "points": [0.4], "values": [1], "sigma": 0.375}},
}
PROBLEM = ioc_fem.Problem(ioc_fem.shape("interval", 4), operators.Poisson(), alpha=1, u_o="x")
SQUARE = replace(PROBLEM, mesh=ioc_fem.shape("rectangle", 3))
OWN = {"running": 0.375, "terminal": 0.375, "control_on": "lid375"}
OF_VECTORS = {
    "sensors": [[0.375, 0.5]],
    "boundary": {"left": {"dirichlet": [0, 0.375]}},
    "poisson_ratio": 0.375,
    "source": [0, "0.375*x"],
}
UNKNOWN = {"parameters": {"a": {"between": [0.5, 2]}}, "alpha": "a", "w": 1}


def changes():
    for entry in data_of(PROBLEM):
        if entry.kind is Kind.OBJECTIVE:
            change = {"u_o": None, entry.name: objectives.Huber("x", 0.375)}
        elif entry.kind is Kind.PARTS:
            change = {entry.name: "end375", "boundaries": {"end375": "x > 0.9"}}
        elif entry.name == "smoothness":  # it cannot be 375
            continue
        else:
            change = {entry.name: CHANGED[entry.kind]}
        before = replace(PROBLEM, **UNKNOWN) if entry.key == "lower.w" else PROBLEM
        yield pytest.param(before, replace(before, **change), entry, id=entry.key)
    for name in operators.__all__:
        kind = getattr(operators, name)
        # A form is Python code, and is stored by what it does.
        if is_dataclass(kind) and kind is not operators.Form:
            for entry in data_of(kind):
                if entry.name == "degree":  # it cannot be 375
                    continue
                plain = kind(**{own.name: 1 for own in data_of(kind) if own.required})
                plain = replace(plain, poisson_ratio=0.2) if name == "Elasticity" else plain
                vector, timed = name in ("Stokes", "Elasticity"), name in ("Parabolic", "ODE")
                own = OWN | (OF_VECTORS if vector else {"initial": 0.375} if name == "ODE" else {})
                value = own[entry.name] if entry.name in own else CHANGED[entry.kind]
                pair = plain, replace(plain, **{entry.name: value})
                base = SQUARE if entry.kind is Kind.PARTS or vector else PROBLEM
                base = replace(base, u_o="t", operator=plain) if timed else base
                names = {}, {"lid375": "y > 0.9"} if entry.kind is Kind.PARTS else {}
                each = zip(pair, names, strict=True)
                problems = (replace(base, operator=S, y_d=0, boundaries=own) for S, own in each)
                yield pytest.param(*problems, entry, id=f"{name}.{entry.name}")


@pytest.mark.parametrize(("before", "after", "entry"), list(changes()))
def test_a_changed_datum_is_stored_reported_and_solved_again(tmp_path, before, after, entry):
    reused = [run(problem, 1, tmp_path)[1][0] for problem in (before, before, after)]
    assert reused == [False, True, False]
    assert "375" not in str(describe(before))
    assert "375" in str(describe(after))
    report = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert all(line in report for line in describe(after).values())
    resolved = tomllib.loads((tmp_path / "runs/level-0/resolved.toml").read_text("utf-8"))
    stored = str(resolved[entry.table][entry.name])
    assert ("objective.npz" if entry.kind is Kind.OBJECTIVE else "375") in stored


@dataclass(frozen=True, eq=False)
class Later(ioc_fem.Problem):
    """A problem with data that the discrete problem does not show."""

    extra: object = datum("upper", Kind.FIELD, None)
    gain: float = datum("lower", Kind.POSITIVE, 1.0)


def test_a_datum_that_is_declared_later_reaches_the_fingerprint_once_it_is_given():
    def key(problem, **change):
        found = ioc_fem.study(problem, 1, overrides=change)
        return found.run(found.rows[0]).key

    later = Later(PROBLEM.mesh, PROBLEM.operator, alpha=1, u_o="x")
    height = [1.0]
    keys = [key(later), key(later, gain=2), key(later, extra="x"), key(later, extra="2*x")]
    for height[0] in (3.0, 4.0):
        keys.append(key(later, extra=lambda x: height[0] * x[0]))
    assert len(set(keys)) == 6
    assert keys[0] == key(PROBLEM) and keys[2] == key(later, **{"upper.extra": "x"})
    assert "extra = x" in describe(replace(later, extra="x"))["upper level"]


def test_each_level_is_assembled_once_and_serves_the_estimate_before_it_too():
    assembled = Counter()

    class Counted(operators.Poisson):
        def discretise(self, spaces):
            assembled[len(spaces.m)] += 1
            return super().discretise(spaces)

    problem = replace(PROBLEM, operator=Counted())
    assert not ioc_fem.study(problem, 3).failures
    assert assembled == {4: 1, 8: 1, 16: 1, 32: 1}
