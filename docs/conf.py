"""Sphinx configuration."""

import re
from typing import Any

import sklearn_adapl

project = "sklearn-adapl"
release = sklearn_adapl.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,dict,tuple",
}
numpydoc_show_class_members = False
templates_path = ["_templates"]


def shorten_inherited(
    app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]
) -> None:
    """Keep only the summary of scikit-learn's methods: the rest links to its manual."""
    if (getattr(member, "__module__", None) or "").startswith("sklearn."):
        summary = re.sub(r":ref:`(.*?) <.*?>`", r"\1", lines[0]) if lines else ""
        lines[:] = [summary, "", "As in scikit-learn.", ""]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", shorten_inherited, priority=400)
