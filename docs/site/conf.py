"""Sphinx's settings. The source folder is the repository, so that links work here as on GitHub."""

import inspect
import pkgutil
import re
from pathlib import Path

from docutils import nodes
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import jaxtvp
from jaxtvp._cli.arguments import build_parser

HERE = Path(__file__).parent
ROOT = HERE.parents[1]

project, release = "jaxtvp", jaxtvp.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "docs/site"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes alone: an option's quoted value must be fit to copy
mathjax3_config = {"options": {"enableMenu": False}}  # the menu's speech tools are fetched online

nb_execution_mode = "off"  # `make outputs` stores what the notebooks show
nb_merge_streams = True

default_role = "literal"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_numpy_docstring = napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"jaxtvp {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False


class CommandHelp(SphinxDirective):
    """The `--help` of every command."""

    def run(self):
        sections = []
        for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
            title = nodes.title(text=f"jaxtvp {name}")
            text = nodes.literal_block(text=parser.format_help(), language="text")
            sections.append(nodes.section("", title, text, ids=[name]))
        return sections


def add_contents(app, page, source):
    """Add the sidebar's lists, which would be clutter in the Markdown files themselves."""
    if page == root_doc:
        source[0] += "\n" + (HERE / "contents.md").read_text(encoding="utf-8")
    elif page == "docs/guides/notebooks":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\n/notebooks/*\n```\n"


def keep_first_line(app, what, name, member, options, lines):
    """Stop napoleon from taking a property's words before a colon for its type."""
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def skip_member(app, what, name, member, skip, options):
    """Leave out scikit-learn's generated setters, and what an `Attributes:` section describes."""
    page = app.env.current_document
    if what == "module" or skip:
        return None
    owner = pkgutil.resolve_name(f"{page.autodoc_module}.{page.autodoc_class}")
    described = inspect.getdoc(owner).partition("\nAttributes:")[2].partition("\n\n")[0]
    return name.startswith("set_") or bool(re.search(rf"^    {name}\b", described, re.M))


def check_reference(app, env):
    """Warn of each public name that the reference lacks."""
    surface = (ROOT / "tests" / "surface.txt").read_text(encoding="utf-8")
    names = set(re.findall(r"^jaxtvp\.[\w.]+", surface, re.M))
    for name in sorted(names - set(env.domains.python_domain.objects)):
        logging.getLogger(__name__).warning("%s is missing from docs/reference.", name)


def setup(app):
    app.add_directive("command-help", CommandHelp)
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", keep_first_line, priority=400)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("env-check-consistency", check_reference)
