import pickle
import re
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ioc_fem
from ioc_fem import InputError, operators
from ioc_fem.files import examples
from ioc_fem.files.overrides import parse_set, parse_sweep
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import registry
from tests.readers import samples
from tests.readers.damage import damaged

CLEAN = """\
[mesh]
shape = "rectangle"
bounds = [[0, 2], [0, 1]]
divisions = 4

[operator]
kind = "poisson"
advection = [1, "y"]

[lower]
alpha = 1e-3
y_d = "sin(pi*x)"
u_a = -1

[upper]
u_o = "1 - x**2"
w_a = -0.05

[solver]
method = "alm-newton"
alm_C = 100
"""


def changed(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.fixture
def load(tmp_path):
    def load(content=CLEAN, overrides=None):
        path = tmp_path / "p.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ioc_fem.load(path, overrides)

    return load


def numbers(problem):
    k = discretise(problem).kktr
    bounds, u_o = np.r_[k.u_box.lower, k.w_box.lower], k.c.terms[0].u_o
    return np.r_[k.alpha, k.beta, k.t, bounds, k.prior.z, u_o, problem.mesh.points.ravel()]


def test_a_file_says_what_python_says(load):
    mesh = ioc_fem.shape("rectangle", 4, [[0, 2], [0, 1]])
    data = {"y_d": lambda x, y: np.sin(np.pi * x), "u_o": lambda x, y: 1 - x**2}
    operator = operators.Poisson(advection=[1, "y"])
    problem = ioc_fem.Problem(mesh, operator, alpha=1e-3, u_a=-1, w_a=-0.05, **data)
    np.testing.assert_allclose(numbers(load()), numbers(problem), rtol=1e-14)
    assert (load().solver.method, load().solver.options) == ("alm-newton", {"alm_C": 100})


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": ("# Größe\n" + changed("x**2", "x²")).encode("cp1252"),
    "capitals": CLEAN.upper(),
    "quoted numbers": re.sub(r"(?<=[ \[])(-?[\d.][\de.-]*)(?=[\n,\]])", r'"\1"', CLEAN),
    "arithmetic": changed("1e-3", '"10^-3"', "= 4", "= 4.0", "**", "^"),
    "pasted": changed("= -", "=\u00a0−", "1e-3", "1e−3", "pi", "π", "1 - x", "1 – x"),
    "curly quotes": changed('"rectangle"', "“rectangle”", '"poisson"', "‘poisson’"),
    "Markdown fences": f"```toml\n{CLEAN}```\n",
    "Greek keys": changed("alpha", "α", "w_a", "w-a"),
    "dotted keys": "lower = { alpha = 1e-3, y_d = 'sin(pi*x)', u_a = -1 }\n"
    + re.sub(r"\[lower\][^[]*", "", CLEAN),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_same_problem(load, variant):
    problem, clean = load(VARIANTS[variant]), load()
    np.testing.assert_allclose(numbers(problem), numbers(clean), rtol=1e-14)
    assert problem.solver == clean.solver


def test_all_errors_come_at_once_in_the_order_of_the_file(load):
    text = changed(
        *("divisions", "divison", "advection", "steps", "1e-3", "0", '"sin(pi*x)"', '"sin(pi x)"'),
        *(
            "u_a = -1",
            "u_a = -0,5",
            "1 - x**2",
            "log(x - 1)",
            "w_a",
            "alpha",
            "[solver]",
            "[solve]",
        ),
    )
    with pytest.raises(InputError) as error:
        load(text)
    expected = [
        "p.toml: 8 errors",
        "line 4: mesh.divison: unknown key; did you mean 'divisions'?",
        "line 8: operator.steps: unknown key; it belongs in [operator] of the kind heat",
        "line 11: lower.alpha: must be positive",
        "line 12: lower.y_d: formula 'sin(pi x)', at character 8",
        "line 13: 'u_a = -0,5': decimals are written with a point",
        "line 16: upper.u_o: must be finite",
        "line 17: upper.alpha: unknown key; it belongs in [lower]",
        "line 19: solve: unknown table; did you mean 'solver'?",
    ]
    for start, line in zip(expected, str(error.value).split("\n"), strict=True):
        assert start in line


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha = 1e-3", "", "lower.alpha: is missing"),
        ("1e-3", "true", "expected a number, got true"),
        ("1e-3", "nan", "must be finite"),
        ("1e-3", '"x"', "depends on the position"),
        ("1e-3", "1e-3\nALPHA = 2", "given twice"),
        ("1e-3", ".5", "digits on both sides"),
        ("1e-3", "9" * 5000, "thousands of digits"),
        ('"poisson"', "poisson", 'in quotes, as in kind = "poisson"'),
        ('"poisson"', '"poison"', "did you mean 'poisson'"),
        ("kind =", "type =", r"kind: is missing \(there is 'type'\)"),
        ("[0, 1]]", "[0, 1]", "bracket is left open"),
        ("[0, 1]]", "[1, 0]]", "line 3: mesh.bounds"),
        ("= 4", "= 4.5", "whole number"),
        ("= 4", "= 1000000", "mesh.divisions: gives 2,000,000,000,000 cells"),
        ("= 4", "= 2000\nrefine = 1000000000", "mesh.refine: gives"),
        ("= 4", '= 4\nfile = "a.msh"', "not both"),
        ('"1 - x**2"', '"9**9**9**9"', "upper.u_o: .* not finite"),
        ('"1 - x**2"', f'"{"(" * 5000}1{")" * 5000}"', "upper.u_o: .* nested"),
        ('"1 - x**2"', "[" * 5000 + "]" * 5000, "nested"),
        ('"1 - x**2"', "\"__import__('os')\"", "unknown name"),
        ('"1 - x**2"', '"u.csv"', r'written \{ file = "u.csv" \}'),
        ('"1 - x**2"', '{ file = "u.csv" }', r"upper.u_o: .*u\.csv: no such file"),
        ('"1 - x**2"', '{ fille = "u.csv" }', "did you mean 'file'"),
        ('"sin(pi*x)"', "[1, 2]", "lower.y_d: expected .* got a list"),
        ("alm_C = 100", "alm_tua = 1\nalm_q = 2", r"line 21: .*alm_tau.*line 22: solver.alm_q"),
        ("w_a = -0.05", "w_a = 1\nbeta = 0", "line 17: upper.w_a: .*infeasible.*upper.beta"),
        (CLEAN, "", "4 errors.*shape.*kind.*alpha.*u_o"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_are_named(load, old, new, message):
    with pytest.raises(InputError, match=rf"(?s)p\.toml: .*{message}") as error:
        load(changed(old, new))
    assert len(str(error.value)) < 700


@pytest.mark.parametrize("value", ["-inf", '"-Infinity"', '"none"'])
def test_ways_to_say_no_bound(load, value):
    assert load(changed("-0.05", value)).w_a is None


def test_files_are_relative_to_the_problem_and_read_at_once(tmp_path, load):
    (data := tmp_path / "data").mkdir()
    samples.write(data, "v41.msh").rename(data / "new.msh")
    (data / "u.csv").write_text(
        "x;y;u;v\n" + samples.rows(np.c_[samples.POINTS, samples.POINTS], ";")
    )
    np.save(data / "A.npy", np.ones((2, samples.M)))
    np.save(data / "y.npy", [3, 4])
    problem = load(
        '[mesh]\nfile = "data\\new.msh"\n[operator]\nkind = "matrix"\nfile = "data/A.npy"\n'
        '[lower]\nalpha = 1\ny_d = { file = "data/y.npy" }\n'
        '[upper]\nu_o = { File = "data/u.csv", name = "v" }\n'
    )
    with pytest.raises(InputError, match=r"mesh\.refine \(overridden\): .* one mesh"):
        ioc_fem.load(tmp_path / "p.toml", {"mesh.refine": 1})
    data.rename(tmp_path / "gone")
    kktr = discretise(pickle.loads(pickle.dumps(problem))).kktr
    np.testing.assert_allclose(kktr.c.terms[0].u_o, problem.mesh.centroids[:, 1])
    np.testing.assert_allclose(kktr.t, 7 / problem.mesh.measures)


def test_overrides(load):
    texts = ["Lower.Alpha=1e−2", "upper.u_o=max(x, y)", "mesh.divisions=[2, 3]", "upper.w_a=none"]
    problem = load(overrides=parse_set([*texts, "operator.kind=identity"]))
    assert (problem.alpha, problem.u_o.formula.text, problem.w_a) == (0.01, "max(x, y)", None)
    assert (len(problem.mesh.cells), problem.operator) == (12, operators.Identity())
    heat = {"kind": "heat", "Final_Time": "0.1", "steps": np.int64(3)}
    assert load(overrides={"operator": heat, "operator.steps": 5}).operator.steps == 5


def test_an_overridden_file_replaces_the_shape_and_may_be_in_the_working_directory(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(samples.write(tmp_path, "v2.msh").parent)
    assert len(ioc_fem.load("paper-2", {"mesh.file": "v2.msh"}).mesh.cells) == samples.M


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lower.alpha", "expected table.key=value"),
        ("alpha=1", r"belongs in \[lower\]"),
        ("lower.alpha=-1", r"lower.alpha \(overridden\): must be positive"),
        ("lower.alpha.x=1", "got a table"),
        ("lowr.alpha=1", "did you mean 'lower'"),
    ],
)
def test_faulty_overrides(load, text, message):
    with pytest.raises(InputError, match=message):
        load(overrides=parse_set([text]))


def test_sweeps_split_at_outer_commas():
    assert parse_sweep("lower.alpha=1e-2, 3") == ("lower.alpha", [0.01, 3])
    assert parse_sweep('upper.u_o=max(x,y),"a,b",[1,2]')[1] == ["max(x,y)", "a,b", [1, 2]]
    assert parse_sweep('operator={kind="heat",steps=5},{kind="poisson"}')[1][1] == {
        "kind": "poisson"
    }
    with pytest.raises(InputError, match="missing"):
        parse_sweep("lower.alpha=1,,2")


def scaled(Factor, weight=1.0):
    return operators.Integral([weight] * Factor)


def test_a_kind_from_another_package(load, monkeypatch):
    points = EntryPoints([EntryPoint("Scaled", f"{__name__}:scaled", registry.GROUP)])
    monkeypatch.setattr(registry, "entry_points", points.select)
    monkeypatch.setattr(EntryPoint, "load", lambda _: scaled)
    overrides = {"operator": {"kind": "scaled", "factor": 3, "weight": "x"}, "lower.y_d": [1, 2, 3]}
    assert len(load(overrides=overrides).operator.weight) == 3
    named = overrides | {"parameters.k": 1.5, "operator.factor": "2*k"}
    assert len(load(overrides=named).operator.weight) == 3
    with pytest.raises(InputError, match="did you mean 'weight'"):
        load(overrides=overrides | {"operator.wieght": 1})


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("paper2", "did you mean 'paper-2'"),
        ("gone.toml", "no such file"),
        (".", "is a folder"),
        ("x" * 300, ""),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_neither_a_file_nor_an_example(name, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        ioc_fem.load(name)


def test_the_reference_problems_ship_unchanged(corpus):
    paths = [*corpus.glob("reference/*.toml"), *corpus.glob("adaptive/*.toml")]
    assert {path.stem for path in paths} == examples.summaries().keys() - {
        "block",
        "measured",
        "probes",
        "plate",
        "runs",
        "wall",
        "furnace",
        "reach",
        "flow",
        "beam",
    }
    for path in paths:
        np.testing.assert_array_equal(numbers(ioc_fem.load(path.stem)), numbers(ioc_fem.load(path)))


@settings(max_examples=400)
@given(damaged(CLEAN.encode()) | st.binary(max_size=30))
def test_a_damaged_file_gives_a_problem_or_an_input_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "damaged.toml").write_bytes(content)
    try:
        problem = ioc_fem.load(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert problem.alpha > 0
