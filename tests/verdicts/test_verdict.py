import json
from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from ioc_fem.operators import Traits
from ioc_fem.verdicts.theorem import assumption
from ioc_fem.verdicts.verdict import Stationarity, Verdict


@pytest.fixture(scope="module")
def verdict():
    return ioc_fem.solve(ioc_fem.load("paper-2"), certify=True).verdict


def test_the_summary_says_what_was_proved(verdict):
    expected = "M-stationary, not S-stationary; within 0.0005 % of the global minimum"
    assert verdict.summary() == expected


@pytest.mark.parametrize(
    ("known", "words"),
    [
        ("WCAMSB", "S-stationary"),
        ("WCAM", "M-stationary, S undecided"),
        ("WCamsb", "C-stationary, not M-stationary; not a local minimum"),
        ("wcamsb", "not stationary, not even weakly"),
        ("", "stationarity undecided"),
    ],
)
def test_words_for_each_outcome(verdict, known, words):
    stationarity = Stationarity(**{letter.upper(): letter.isupper() for letter in known})
    assert replace(verdict, stationarity=stationarity, gap=None).summary() == words


@pytest.mark.parametrize(
    ("bound", "gap", "words"),
    [
        (100, 2.01, "3 %"),
        (100, 5.2, "6 %"),  # of the objective it is 4.9 %, which is not proved
        (100, 60, "60 %"),
        (-105.2, 5.2, "6 %"),
        (1, 0, "0.0000000001 %"),
        (-0.1, 0.12, "0.2"),
        (0, 0.3, "0.3"),
        (1e-15, 3.2e-12, "4e-12"),
        (14, 95, "100"),
    ],
)
def test_gaps_are_rounded_up(verdict, bound, gap, words):
    assert f"within {words} of" in replace(verdict, lower_bound=bound, gap=gap).summary()


def test_the_printed_bound_is_never_above_the_proved_one(verdict):
    details = replace(verdict, lower_bound=1.99999999999, gap=0.1201).details()
    assert details["lower bound"] == "1.999999999, gap 0.13"


def test_a_verdict_survives_json(verdict):
    record = json.loads(json.dumps(verdict.record())) | {"from_a_later_version": 1}
    restored = Verdict.restore(record, verdict.arrays())
    assert restored.details() == verdict.details()
    assert np.array_equal(restored.contact, verdict.contact)


@pytest.mark.parametrize(
    ("traits", "at_bound", "case"),
    [
        (Traits(True, True, True), True, "(i) and (ii)"),
        (Traits(True, True, True), False, "(ii)"),
        (Traits(True, True, False), True, "(i)"),
        (Traits(True, True, False), False, "neither"),
        (Traits(False, True, False), True, "neither"),  # the identity
        (Traits(None, True, False), True, "unknown"),
        (Traits(True, None, False), True, "unknown"),
        (Traits(None, None, False), False, "neither"),
        (Traits(), False, "unknown"),
    ],
)
def test_the_assumption_of_the_theorem(traits, at_bound, case):
    assert assumption(traits, at_bound)[0] == case
