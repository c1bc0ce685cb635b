"""Formulas become MathML at build time, so that the site needs no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def _mathml(node, display):
    mathml = convert(node.astext(), display=display)
    if unknown := re.findall(r"\\\w+", mathml):  # the converter passes those through
        logging.getLogger(__name__).warning(f"unknown in a formula: {unknown}", location=node)
    return re.sub(r"<mo>(&#x0002F;|&#x02202;)</mo>", r'<mo lspace="0" rspace="0">\1</mo>', mathml)


def _keep_punctuation(app, doctree):
    """Browsers would break the line between a formula and the comma after it."""
    for formula in list(doctree.findall(nodes.math)):
        after = formula.next_node(descend=False, siblings=True)
        if isinstance(after, nodes.Text) and after.startswith(tuple(",.:;")):
            formula.parent.replace(after, nodes.Text(after[1:]))
            joined = nodes.inline("", "", formula.deepcopy(), nodes.Text(after[0]))
            joined["classes"].append("unbroken")
            formula.replace_self(joined)


def _inline(translator, node):
    translator.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(translator, node):
    translator.body.append(_mathml(node, "block"))
    raise nodes.SkipNode


def setup(app):
    app.connect("doctree-read", _keep_punctuation)
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
