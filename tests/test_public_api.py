"""Every call that a released version took is still taken."""

import inspect
from functools import reduce
from pathlib import Path

import pytest

import ioc_fem

RELEASED = Path(__file__).with_name("public-api.txt").read_text("utf-8").splitlines()[1:]


def breaks(old, new):
    """The parameters of `old` that `new` would refuse or take elsewhere, and its new demands."""
    names = list(new.parameters)
    for position, p in enumerate(old.parameters.values()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            kept = any(q.kind is p.kind for q in new.parameters.values())
        elif (q := new.parameters.get(p.name)) is None:
            kept = False
        else:
            in_place = p.kind is p.KEYWORD_ONLY or names.index(p.name) == position
            still_optional = p.default is p.empty or q.default is not q.empty
            kept = q.kind in (p.kind, q.POSITIONAL_OR_KEYWORD) and in_place and still_optional
        if not kept:
            yield p.name
    for q in new.parameters.values():
        named = q.kind not in (q.VAR_POSITIONAL, q.VAR_KEYWORD)
        if named and q.default is q.empty and q.name not in old.parameters:
            yield q.name


def signature(parameters):
    return inspect.signature(eval(f"lambda {parameters}: None"))


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_a_released_name_keeps_its_parameters(line):
    path, bracket, parameters = line.removesuffix(")").partition("(")
    *owners, name = path.split(".")[1:]
    owner = reduce(getattr, owners, ioc_fem)
    assert name in getattr(owner, "__all__", dir(owner))
    if bracket:
        assert not list(breaks(signature(parameters), inspect.signature(getattr(owner, name))))


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a, b=0, e=0, *, d=0, c=0", []),
        ("a, e=0, b=0, *, c=0", ["b"]),
        ("a, *, b=0, c=0", ["b"]),
        ("a, b, *, c=0", ["b"]),
        ("a, b=0, *, d", ["c", "d"]),
    ],
)
def test_a_break_would_be_noticed(new, broken):
    assert list(breaks(signature("a, b=0, *, c=0"), signature(new))) == broken
