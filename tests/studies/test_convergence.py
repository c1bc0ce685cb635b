from math import pi, sin

import numpy as np
import pytest
import skfem
from skfem.helpers import dot

import ioc_fem
from ioc_fem.operators import Identity
from tests.studies.comparing import column

PAPER_2 = [1.881171875, 1.877131734, 1.875897281, 1.87560148, 1.875526963]


def manufactured(name, divisions):
    """w = Π sin(πxᵢ) and u = max(0, x − 0.4), with p = u and μ = min(0, x − 0.4)."""
    mesh = ioc_fem.shape(name, divisions)
    w = "*".join(f"sin(pi*{x})" for x in "xyz"[: mesh.dimension])
    u = "max(0, x - 0.4)"
    data = {"y_d": f"2*(x - 0.4) - {w}", "u_o": f"3*{u} + min(0, x - 0.4)"}
    zeta = f"{u} - {mesh.dimension}*pi**2*{w}"
    return ioc_fem.Problem(mesh, Identity(), alpha=1, zeta=zeta, **data), {"u": u, "w": w}


def test_the_papers_second_example():
    study = ioc_fem.study("paper-2", 5)
    assert column(study, "objective") == pytest.approx(PAPER_2, rel=1e-9)
    assert column(study, "rate_objective")[2:4] == pytest.approx([2, 2], abs=0.07)
    assert column(study, "rate_w")[2:4] == pytest.approx([1, 1], abs=0.02)
    assert column(study, "rate_u") == [None] * 5  # u = 0 on every level
    assert study.table[-1]["error_w"] is study.table[0]["rate_w"] is None
    # From the best known values on 131,072 and 524,288 cells.
    limit = 1.87550355 - (1.875508251 - 1.87550355) / 3
    assert study.table[-1]["objective_extrapolated"] == pytest.approx(limit, abs=5e-7)
    # S fails on the two corner triangles, and p = 0, μ = 1 on every level.
    assert column(study, "s_fails_measure") == pytest.approx([4 / 64 / 4**k for k in range(5)])
    assert set(column(study, "verdict")) == {"M-stationary, not S-stationary"}
    assert column(study, "norm_mu") == pytest.approx([2] * 5)
    assert "shrinks at rate 2.00" in str(study)
    # The differences of λ fall, rise and fall again.
    assert "μ does not change, λ shows no clear trend" in str(study)


def test_where_nothing_changes_there_are_no_rates():
    study = ioc_fem.study("paper-1", 3)
    assert not any(row[f"rate_{name}"] for row in study.table for name in ("objective", "u", "w"))
    assert study.table[-1]["objective_extrapolated"] == pytest.approx(2)
    assert column(study, "s_fails_measure") == pytest.approx([4] * 3)
    assert "persists" in str(study)


def test_a_manufactured_solution_shows_its_rates():
    problem, exact = manufactured("rectangle", 4)
    moment = 0.6 / pi - sin(0.4 * pi) / pi**2
    objective = (4 * 0.6**3 + 0.4**3) / 6 - pi**2 / 4 + 2 / pi * moment
    last = ioc_fem.study(problem, 5, exact=exact | {"objective": objective}).table[-1]
    rates = [last[f"rate_{name}"] for name in ("objective", "u", "w", "w_l2")]
    assert rates == pytest.approx([2, 1, 1, 2], abs=0.06)
    assert last["objective_extrapolated"] == pytest.approx(
        objective, abs=last["error_objective"] / 20
    )
    assert last["norm_p"] == pytest.approx((0.6**3 / 3) ** 0.5, rel=2e-3)
    assert last["norm_mu"] == pytest.approx((0.4**3 / 3) ** 0.5, rel=2e-3)


@pytest.mark.parametrize(("name", "divisions"), [("interval", 20), ("box", 3)])
def test_rates_in_other_dimensions(name, divisions):
    problem, exact = manufactured(name, divisions)
    last = ioc_fem.study(problem, 3, exact=exact).table[-1]
    assert [last["rate_u"], last["rate_w"], last["rate_w_l2"]] == pytest.approx([1, 1, 2], abs=0.2)
    assert last["error_objective"] is None  # not known exactly, and there is no finer level


def test_errors_agree_with_scikit_fem():
    problem, exact = manufactured("rectangle", 4)
    study = ioc_fem.study(problem, 2)
    coarse, fine = (study.solution(level) for level in (0, 1))
    old, new = (
        skfem.Basis(s.mesh.to_skfem(), skfem.ElementTriP1(), intorder=8) for s in (coarse, fine)
    )
    change = new.interpolate(fine.w - old.probes(new.mesh.p) @ coarse.w)
    norm = skfem.Functional(lambda v: v.e**2 + dot(v.e.grad, v.e.grad)).assemble(new, e=change)
    assert study.table[0]["error_w"] == pytest.approx(norm**0.5)

    @skfem.Functional
    def error(v):
        s, c = np.sin(pi * v.x), np.cos(pi * v.x)
        slope = v.w.grad - pi * c * s[::-1]
        return (v.w - s[0] * s[1]) ** 2 + dot(slope, slope)

    found = ioc_fem.study(problem, 2, exact=exact).table[1]["error_w"]
    assert found == pytest.approx(error.assemble(new, w=new.interpolate(fine.w)) ** 0.5, rel=1e-4)


def test_a_reentrant_corner_lowers_the_rates():
    # Data near the corner excite its singularity r^(2/3), and little else.
    data = {"alpha": 1, "y_d": "x", "u_o": 0, "zeta": "-20*exp(-4*(x**2 + y**2))"}
    problem = ioc_fem.Problem(ioc_fem.shape("l-shape", 8), Identity(), **data)
    study = ioc_fem.study(problem, 5, sweep={"mesh": {"L": problem.mesh}})
    rates = column(study, "rate_w")[1:4]
    assert rates == sorted(rates, reverse=True) and 2 / 3 < rates[-1] < 0.78
    assert 4 / 3 < study.table[3]["rate_objective"] < 1.56


def test_the_exact_state_gives_its_error_and_a_rate_of_two(tmp_path):
    """−y″ = π² sin πx, with u held at 0. The error is that of interpolation, h²π²/√240."""
    operator = ioc_fem.operators.Poisson(source="pi**2*sin(pi*x)")
    problem = ioc_fem.Problem(ioc_fem.shape("interval", 16), operator, alpha=1, u_o=0, u_b=0)
    ioc_fem.study(problem, 2, exact={"y": "sin(pi*x)"}, out=tmp_path, plots=False)
    row = (study := ioc_fem.load_study(tmp_path)).table[-1]
    assert row["error_y"] == pytest.approx(3.14159**2 / 32**2 / 240**0.5, rel=0.02)
    assert row["rate_y"] == pytest.approx(2, abs=0.01) and "error_y,rate_y" in study.to_csv()
    single = ioc_fem.study(problem, 1, exact={"y": "sin(pi*x)"})
    assert f"{study.table[0]['error_y']:.2e}" in str(single) and "finest" not in str(single)
    with pytest.raises(ioc_fem.InputError, match=r"exact\.y: this operator's state is no function"):
        ioc_fem.study(ioc_fem.Problem(problem.mesh, "integral", alpha=1, u_o=0), 1, exact={"y": 0})
