import shutil

import matplotlib.pyplot as plt
import pytest

from tests.docs.pages import ROOT
from tests.docs.reader import Reader


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """A reader in a scratch folder, which has the files of a clone that the pages name."""
    for folder in ("docs/tutorials", "ioc_fem/examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    yield Reader()
    plt.close("all")
