"""Formulas become MathML at build time, so that the site needs no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def _mathml(node, display):
    mathml = convert(node.astext(), display=display)
    if unknown := re.findall(r"\\\w+", mathml):  # the converter passes those through
        logging.getLogger(__name__).warning(f"unknown in a formula: {unknown}", location=node)
    return mathml


def _inline(translator, node):
    translator.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(translator, node):
    translator.body.append(_mathml(node, "block"))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
