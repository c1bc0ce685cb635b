"""For tests that write problem files and data into a folder of their own."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem.cli import app
from ioc_fem.model.assembly import assemble


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loaded(text, keys=None):
    Path("p.toml").write_text(text)
    return ioc_fem.load("p.toml", keys)


def command(*words):
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def table(name, heading, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=heading, comments="")
    return {"file": name}


def same(first, second):
    """Whether two problems have the same discrete data."""
    one, other = assemble(first).kktr, assemble(second).kktr
    u = np.random.default_rng(0).random(len(one.m))
    parts = ((k.t, k.c.gradient(u), k.T.normal(u), *k.u_box.ends) for k in (one, other))
    return all(np.allclose(a, b, rtol=1e-9, atol=1e-12) for a, b in zip(*parts, strict=True))


def through_a_folder(problem):
    ioc_fem.solve(problem).save("out", plots=False)
    return ioc_fem.load("out/resolved.toml")
