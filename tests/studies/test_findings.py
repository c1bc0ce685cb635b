"""What a study claims, on made-up levels whose truth is known."""

import numpy as np
import pytest

import ioc_fem
from ioc_fem.convergence.findings import findings
from ioc_fem.convergence.rows import RATES, chain_rows
from ioc_fem.plots.study_report import documents

NAMES = ("p", "mu", "lambda")


def invented(differences=None, norms=None, objectives=None, measures=None, failed=()):
    """A chain in which all differences, and all multipliers' norms, behave as given."""
    count = len(differences) + 1 if differences else len(objectives or measures)
    runs = []
    for k in range(count):
        run = {"status": "stalled" if k in failed else "converged", "M": True, "verdict": "M"}
        run |= {"objective": objectives[k] if objectives else 1.0, "domain_measure": 100}
        run |= {"s_fails_measure": measures[k] if measures else 0}
        run |= {f"norm_{name}": norms[k] if norms else 1.0 for name in NAMES}
        run["noise"] = dict.fromkeys(RATES, 1e-8)
        if k and differences:
            run["change"] = dict.fromkeys(RATES, differences[k - 1])
        runs.append(run)
    return chain_rows(runs, ())


def said(**how):
    return " ".join(findings(invented(**how)))


def powers(rate, count):
    return [2 ** (-rate * k) for k in range(count)]


@pytest.mark.parametrize("count", [3, 4, 6])
@pytest.mark.parametrize("rate", [0.5, 1, 2])
def test_clean_rates_are_claimed(rate, count):
    text = said(differences=powers(rate, count))
    assert f"μ converges at rate {rate:.2f}" in text and "evidence, not proof, of M" in text
    assert f"Last observed rates: objective {rate:.2f}, u in L² {rate:.2f}" in text
    assert f"shrinks at rate {rate:.2f}" in said(measures=powers(rate, count))


@pytest.mark.parametrize(
    "differences",
    [
        [1.61, 1.63, 0.68],
        [1, 1, 1, 1],
        [9, 1, 1, 0.99],
        [4, 1, 2, 0.5],  # zigzag
        [1, 2, 4, 0.1],
        [9, 3, 1.5, 1.125],  # 1 + 8 h²
        [1, 1 / 2, 1 / 3, 1 / 4],  # no finite sum
        [1, 1, 1e-9],  # still changed on the level before
        [1e-9, 1, 0.5],
    ],
)
def test_differences_without_a_trend_get_none(differences):
    text = said(differences=differences)
    assert "μ shows no clear trend" in text and "no more than W" in text
    assert "converges" not in text


@pytest.mark.parametrize(
    ("differences", "norms", "words"),
    [
        ([1, 0.7, 0.3], None, "μ converges unevenly (rates from 0.51 to 1.22)"),
        ([1.64, 1, 0.695], None, "μ converges at rate 0.6,"),
        ([1, 1, 1e-9, 1e-9], None, "μ does not change"),
        (powers(-0.5, 4), powers(-0.5, 5), "μ grows at rate 0.50"),
        # A norm that rises on the way to its limit.
        (powers(0.5, 3), [0.2, 1.2, 1.9, 2.4], "μ converges at rate 0.50"),
        ([1, 1.1, 0.9], [1, 1.4, 2, 2.8], "μ shows no clear trend"),
        ([2, 1], None, "needs four levels"),
        ([1e-9], None, "needs four levels"),
        ([2, 1], None, "One rate only, and so no trend yet: objective 1.00"),
        ([1, 2, 0.5], None, "No steady convergence: objective (rate -1.00, then 2.00)"),
        ([1, 1, 1], None, "No steady convergence: objective (rate 0.00, then 0.00)"),
    ],
)
def test_other_trends_are_named_for_what_they_are(differences, norms, words):
    assert words in said(differences=differences, norms=norms)


def test_scatter_is_seldom_taken_for_a_rate_and_hides_none():
    scatter = np.random.default_rng(0).standard_normal((500, 4))
    flat = [said(differences=list(np.exp(0.5 * own))) for own in scatter]
    halving = [said(differences=list(np.exp(0.04 * own) * powers(1, 4))) for own in scatter]
    assert sum("μ converges" in text for text in flat) <= 5
    assert all("μ converges" in text for text in halving)


@pytest.mark.parametrize(
    ("measures", "failed", "ending"),
    [
        ([30, 28, 27.6], (), ", a set that persists"),
        ([10, 11, 4], (), ", a set with no clear trend"),
        ([10, 2, 8], (), ", a set with no clear trend"),
        ([0, 0, 8], (), ", a set with no clear trend"),
        (powers(0.2, 3), (), ", a set with no clear trend"),
        ([4, 1], (), ""),
        ([16, 4, 1], (1,), ""),
    ],
)
def test_the_set_where_s_fails(measures, failed, ending):
    assert f"of the domain{ending}." in said(measures=measures, failed=failed)


@pytest.mark.parametrize("rate", [0.5, 1, 2])
def test_a_clean_objective_is_extrapolated_to_its_limit(rate):
    rows = invented(objectives=[3 - error for error in powers(rate, 5)])
    assert [row["objective_extrapolated"] for row in rows[2:]] == pytest.approx([3] * 3)
    assert "Extrapolated objective: 3;" in " ".join(findings(rows))


@pytest.mark.parametrize(
    "objectives", [[1, 2, 1.5, 1.4], [5, 4.9, 4, 3.8], [9, 5, 4, 3.2], [4, 3, 2], [1, 2, 1.5]]
)
def test_an_erratic_objective_is_not_extrapolated(objectives):
    assert invented(objectives=objectives)[-1]["objective_extrapolated"] is None
    assert "Extrapolated" not in said(objectives=objectives)


def test_a_figure_has_no_slope_for_an_erratic_curve():
    from matplotlib.figure import Figure

    for differences, slopes in (([1.61, 1.63, 0.68], []), (powers(0.5, 3), ["0.5"])):
        place = {"variant": 0, "start": 0, "swept": {}, "alpha": 1}
        rows = [row | place | {"h": 2**-k} for k, row in enumerate(invented(differences))]
        ax = ioc_fem.Study("", {}, 4, 1, (), {}, rows).plot("differences", Figure().gca())
        assert [text.get_text() for text in ax.texts] == slopes


@pytest.mark.parametrize(("other", "differ"), [(1.0, False), (1.0001, False), (1.5, True)])
def test_starts_that_end_far_apart_are_pointed_out(other, differ):
    rows = [
        invented(objectives=[objective])[0]
        | {"variant": 0, "start": k, "level": 0, "swept": {}, "folder": "f", "solution": 2 - k}
        for k, objective in enumerate([other, 1.0])
    ]
    study = ioc_fem.Study("", {}, 1, 2, (), {}, rows)
    for text in (str(study), documents(study, figures=False)["report.html"].decode()):
        assert ("from 1 to 1.5. The lowest is that of start 1." in text) == differ
        assert ("--certify" in text) == differ
