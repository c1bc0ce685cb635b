"""The site's settings. `make docs` builds it, and takes any warning for an error."""

import logging
import sys
from pathlib import Path

from jupyter_client import KernelManager

import ioc_fem

sys.path.insert(0, str(Path(__file__).parent / "_ext"))
logging.basicConfig()  # else the theme's styles make every library log its progress

project = "ioc-fem"
release = ioc_fem.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "api", "commands", "gallery", "mathml"]
exclude_patterns = ["**/.ipynb_checkpoints"]
nitpicky = True

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only: quotes and dots are often code, as in "auto"
highlight_language = "none"

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 120
nb_merge_streams = True
KernelManager.transport_encryption.default_value = "auto"  # a kernel warns without it

FOREIGN = "str, BaseException"  # base classes whose methods are not ours to explain
default_role = "code"  # docstrings put code in single backticks, as Markdown does
autodoc_default_options = {"members": True, "undoc-members": True, "inherited-members": FOREIGN}
autodoc_typehints = "none"  # each parameter's line says what it takes
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ioc-fem {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
html_theme_options = {"top_of_page_buttons": []}


def _offer_notebook(app, docname, source):
    """Jupyter would show Sphinx's markup as it stands, so a notebook has only a comment there."""
    link = f"{{download}}`Download it <{Path(docname).name}.ipynb>` to run it yourself."
    source[0] = source[0].replace("<!-- download -->", link)


def setup(app):
    app.connect("source-read", _offer_notebook)
