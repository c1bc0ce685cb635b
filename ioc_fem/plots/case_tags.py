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
    words = [re.findall(r"[A-Za-z0-9_-]+", name) for name in result.cases]
    tags = ["-".join(own)[:40] for own in words]
    plain = all(tags) and len({tag.lower() for tag in tags}) == len(tags)
    return {f"-{tags[n - 1] if plain else n}": case for n, case in worst} or {"": result}
