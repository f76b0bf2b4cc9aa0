"""The site's configuration. `make docs` takes the whole checkout as its source, so links work as they do in git."""

import re
import sys
from importlib import metadata
from pathlib import Path

from pygments.lexers.special import TextLexer

del sys.argv[1:]  # PETSc would take Sphinx's flags for its own, and list them as unused

project = "fdcarleman"
author = copyright = "The fdcarleman developers"
release = metadata.version(project)

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "tutorials/*.ipynb"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks, and `make tutorials` stores their output
nb_merge_streams = True
smartquotes = False  # they would turn the two dashes of a flag into one

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
default_role = "code"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_copy_source = False
html_static_path = html_css_files = ["site.css"]


def write_front_page(app, error):
    if error is None and app.builder.format == "html":
        Path(app.outdir, "index.html").write_text(f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n')


def escape_prefixes(app, kind, name, member, options, lines):
    """A PETSc prefix ends in an underscore, which reStructuredText takes for a link."""
    lines[:] = [re.sub(r"(?<=[a-z])_(?![\w`])", r"\\_", line) for line in lines]


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-docstring", escape_prefixes)
    app.connect("build-finished", write_front_page)
