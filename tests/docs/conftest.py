import matplotlib.pyplot as plt
import pytest

from tests.docs.reader import Reader


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """A reader who has only the installed package and an empty folder."""
    monkeypatch.chdir(tmp_path)
    yield Reader()
    plt.close("all")
