"""Which cases get figures of their own, and how the files of those are told apart."""

import re

from ioc_fem.results.result import Result

MOST_CASES = 6


def case_tags(result: Result) -> dict[str, Result]:
    """By what each adds to a figure's name. Of many cases, those with the largest misfit."""
    numbered = list(enumerate(result.cases.values(), 1))
    worst = sorted(
        sorted(numbered, key=lambda own: -own[1].objective)[:MOST_CASES], key=lambda own: own[0]
    )
    plain = all(re.fullmatch(r"[A-Za-z0-9_-]{1,40}", name) for name in result.problem.cases)
    return {f"-{case.part if plain else number}": case for number, case in worst} or {"": result}
