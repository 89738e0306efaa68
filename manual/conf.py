"""Sphinx's settings. Nothing here may fetch from a network, when the site is built or when it is read."""

import re
from typing import Any

import tabasco

project = "tabasco"
release = tabasco.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
myst_update_mathjax = False
nb_execution_mode = "off"  # manual/notebooks.py runs them
nb_output_stderr = "remove"  # what libraries warn of there names the folders of whoever built the site
highlight_language = "none"
smartquotes = False  # it would turn the -- of an option into a dash

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"tabasco {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_js_files = [("site.js", {"defer": "defer"})]
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_domain_indices = False


def _is_private(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """What is public has an example; tests/test_docstrings.py sees to that."""
    return name.startswith("_") or "Examples" not in (getattr(member, "__doc__", None) or "")


def _part_code_from_text(app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """In a docstring, `code` may touch the sign or the letter after it. reStructuredText needs a mark between them."""
    for number, line in enumerate(lines):
        parted = re.sub(r"(`+[^`]+`+)(\w?)", lambda found: "\\ ".join(filter(None, found.groups())), line)
        lines[number] = parted.replace("`*", "`\\*")


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _part_code_from_text, priority=400)  # before Napoleon adds its own marks
    app.connect("autodoc-skip-member", _is_private)
