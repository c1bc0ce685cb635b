import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ioc_fem.errors import InputError
from ioc_fem.readers.formula import Formula

X, Y, Z = 0.3, -1.5, 2.0


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("40*(1-x)*(1-y)", 70),
        ("-x^2", -0.09),
        ("1 + y^2*2", 5.5),
        ("z^3^2", 512),
        ("z**-1*3", 1.5),
        ("1 - x - y", 2.2),
        ("z/4/2", 0.25),
        ("−2·π×x", -0.6 * math.pi),
        ("x² + z⁻¹", 0.59),
        ("SIN(Pi*X)", math.sin(math.pi * X)),
        ("1E−3 + .5 + 2. + 1_000", 1002.501),
        ("\u00a0x\u200b +\n y", -1.2),
        ("x.*y.^2", 0.675),
        ("ln(e) + log10(100) + sqrt(abs(-z*8))", 7),
        ("atan2(y, x) + erf(x)", math.atan2(Y, X) + math.erf(X)),
        ("max(x, y, z) + min(x, 0)", 2),
        ("0 < x < 1", 1),
        ("1 < z < 1.5", 0),
        ("(x > 0) - (y > 0) - (z ≥ 2)", 0),
        ("x > 0 & y > 0 | not z == 1", 1),
        ("where(y > 0, sqrt(y), 7)", 7),
        ("+".join(["x"] * 9000), 2700),
        ("(" * 90 + "x" + ")" * 90, X),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(text, value):
    assert Formula(text)(X, Y, Z) == pytest.approx(value, abs=1e-9)


def test_arrays_of_any_shape_and_size():
    x = np.random.default_rng(0).random((7, 9000))
    np.testing.assert_array_equal(Formula("x*y + z")(x, x[::-1], 1), x * x[::-1] + 1)
    assert Formula("2")(x, x, x).shape == x.shape


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["1/x", "log(x)", "sqrt(x - 1) > 0", "where(sqrt(x - 1), 1, 2)"])
def test_undefined_values_are_not_hidden(text):
    assert not np.isfinite(Formula(text)(0))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("where(x > 0, -∞, 1)", [1, -math.inf]),
        ("2 + inf*(x > 0)", [2, math.inf]),
        ("where(K > 0, 1/k, κ_1*x)", [0, 3]),
    ],
)
def test_infinity_and_parameters(text, values):
    assert Formula(text, {"k": 0, "kappa_1": 3})([0, 1]).tolist() == values


def test_a_formula_is_a_value():
    formula = Formula("x < y")
    assert pickle.loads(pickle.dumps(formula)) == formula
    assert formula.variables == {"x", "y"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9**9", "not finite"),
        ("1e999", "not finite"),
        ("inf - inf", "not finite"),
        ("region(1.5)", "a name in quotes or a number"),
        ("(" * 5000 + "x" + ")" * 5000, "nested too deeply; the limit is 100"),
        ("-" * 5000 + "x", "nested too deeply"),
        ("x^" * 5000 + "x", "nested too deeply"),
        ("0<(" * 40 + "x" + ")<1" * 40, "too many chained"),
        ("x+" * 20_000 + "x", "the limit is 20,000"),
        ("__import__('os').getcwd()", "unknown name '__import__'"),
        ("x.__class__", r"unexpected '\.'"),
        ("(lambda: 1)()", "unknown name 'lambda'"),
        ("[x][0]", "expected a number"),
        ("np.sin(x)", "no prefix"),
        ("sinn(x)", "did you mean 'sin"),
        ("2x", r"character 2: .* write products with '\*'"),
        ("xy", r"x\*y"),
        ("0,5*x", "decimals are written with a point"),
        ("sin(0,5)", "takes 1 argument, not 2"),
        ("1 if x else 2", "where"),
        ("(x", r"'\)' is missing"),
        (" ", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause) as error:
        Formula(text)
    assert len(str(error.value)) < 300


trees = st.recursive(
    st.sampled_from(["x", "y", "z", "2.0", "0.5"]),
    lambda part: (
        st.builds("{}{}{}".format, part, st.sampled_from(["+", "-", "*", "/", "**"]), part)
        | st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "abs"]), part)
        | st.builds("-{}".format, part)
    ),
    max_leaves=8,
)


@settings(max_examples=300)
@given(trees)
def test_precedence_is_that_of_python(text):
    names = {"x": X, "y": 1.5, "z": Z, "sin": math.sin, "abs": math.fabs}
    try:
        expected = float(eval(text, names))
    except (ArithmeticError, TypeError):
        expected = None  # not a real number
    if expected is not None:
        assert Formula(text)(X, 1.5, Z) == pytest.approx(expected, rel=1e-9)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*"xy1.e(),^*-+<=π²'_ ", "max(", "where(", "not "]) | st.characters())
)
def test_any_text_is_a_formula_or_an_input_error(pieces):
    try:
        formula = Formula("".join(pieces))
    except InputError as error:
        assert "formula" in str(error)
    else:
        assert formula(np.ones(3), 2, 3).shape == (3,)
