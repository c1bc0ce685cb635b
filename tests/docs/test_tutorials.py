from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.docs.pages import ROOT, blocks
from tests.docs.reader import printed


@pytest.fixture
def run(reader):
    """Run a tutorial's command, and hold its page to the script's code and output."""

    def run(name):
        page = ROOT / "docs" / "tutorials" / f"{name}.md"
        script = page.with_suffix(".py").read_text(encoding="utf-8")
        command, *quotes, output = blocks(page)
        assert printed(reader.follow, command) == output.text
        assert all(quote.text in script for quote in quotes)
        (figure,) = Path().glob("*.png")
        assert plt.imread(figure).std() > 0.1
        return reader.variables

    return run


def test_w_is_recovered_where_the_data_sees_it(run):
    variables = run("recovery")
    seen, unseen = variables["errors"]
    assert seen < 0.02 and unseen > 0.5
    assert not variables["solution"].beta_choice.warning


def test_the_new_operator_meets_its_analytic_solution(run):
    variables = run("new_operator")
    assert variables["peak"] == pytest.approx(0.05 / (0.05 + (0.04 * np.pi**4) ** -2), rel=5e-3)
    assert variables["solution"].residuals.largest <= 1e-8
