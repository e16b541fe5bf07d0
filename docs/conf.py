"""How Sphinx builds the manual: ``sphinx-build -W docs build/html``."""

import argparse
import os
from contextlib import redirect_stdout, suppress
from io import StringIO

from docutils import nodes
from docutils.parsers.rst import Directive

import openmdao_uq
from openmdao_uq.cli._parser import command

project = "openmdao-uq"
version = release = openmdao_uq.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

# The modules are private, so names stand alone, and the types are those in the docstrings.
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
default_role = "py:obj"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries = False

html_theme = "furo"
html_title = f"{project} {version}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["wide.css"]


class CommandHelp(Directive):
    """What ``openmdao uq`` prints for --help, after any name of a method."""

    optional_arguments = 1

    def run(self):
        os.environ["COLUMNS"] = "88"
        parser, printed = argparse.ArgumentParser(prog="openmdao uq"), StringIO()
        command()[0](parser)
        with redirect_stdout(printed), suppress(SystemExit):
            parser.parse_args([*self.arguments, "--help"])
        return [nodes.literal_block(text=printed.getvalue(), language="text")]


def keep_colons(app, what, name, thing, options, lines):
    """Napoleon takes a property's words before a colon for its type, so give it an empty one."""
    if what in ("property", "attribute") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app):
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.add_directive("command-help", CommandHelp)
