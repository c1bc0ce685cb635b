"""Read our docstrings for autodoc, and insist that the site has every released name.

A docstring is plain text: paragraphs, a line `name: meaning` for each parameter, formulas that are
indented, and examples after `>>>`.
"""

import re
from pathlib import Path

from sphinx.util import logging

RELEASED = Path(__file__).parents[2] / "tests" / "public-api.txt"
NAMES = {
    line.partition("(")[0]
    for line in RELEASED.read_text("utf-8").splitlines()
    if not line.startswith("#")
}
PARAMETER = re.compile(r"(?m)^(\w+): ")


def _escaped(text):
    """Outside backticks and *emphasis*, the * of S*S and the bars of |h| are no markup."""
    parts = re.split(r"(`[^`]+`|(?<= )\*[a-z]+\*)", text)
    parts[::2] = [re.sub(r"([*|\\]|_\b)", r"\\\1", part) for part in parts[::2]]
    parts[1::2] = [rf"{code}\ " for code in parts[1::2]]
    return "".join(parts).replace("`\\ \n", "`\n").removesuffix("\\ ")


def _paragraph(text):
    if text.startswith(">>> "):
        return text
    if text.startswith("    "):
        return f"::\n\n{text}"
    if not PARAMETER.match(text):
        return _escaped(text)
    _, *pieces = PARAMETER.split(text)
    # The escaped space keeps a meaning such as "f." from becoming a numbered list.
    return "\n".join(
        rf":param {name}: \ {_escaped(' '.join(meaning.split()))}"
        for name, meaning in zip(pieces[::2], pieces[1::2], strict=True)
    )


def _convert(app, what, name, value, options, lines):
    summary, *rest = "\n".join(lines).strip("\n").split("\n\n")
    lines[:] = [*"\n\n".join([_escaped(summary), *map(_paragraph, rest)]).splitlines(), ""]


def _skip(app, what, name, value, skip, options):
    """A field of a dataclass has its line in the docstring of the class."""
    if callable(value) or isinstance(value, property) or hasattr(value, "attrname"):
        return skip
    document = app.env.current_document
    owner = f"{document.autodoc_module}.{document.autodoc_class}"
    return skip or f"{owner}.{name}" not in NAMES


def _complete(app, env):
    for name in sorted(NAMES - env.domains["py"].objects.keys()):
        logging.getLogger(__name__).warning(f"the reference lacks {name}")


def setup(app):
    app.connect("autodoc-process-docstring", _convert)
    app.connect("autodoc-skip-member", _skip)
    app.connect("env-check-consistency", _complete)
