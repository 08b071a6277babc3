"""How Sphinx builds the manual. At the top of a clone, run:

    python -m sphinx -W -c docs . build/manual

The pages are plain Markdown, which also reads well in a repository and behind Builder's Help
buttons. What only Sphinx understands is added here, as each page is read.
"""

import importlib
import inspect
import re
from typing import Any

import typer

import phasekit
import phasekit.cli

project = "phasekit"
release = phasekit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "docs/index"
include_patterns = ["docs/**.md", "experiments/*/README.md", "examples/*/README.md"]
include_patterns += ["CONTRIBUTING.md"]
exclude_patterns = [".*", "build", "data"]  # Only so that these large folders are not searched.

myst_heading_anchors = 4
myst_enable_extensions = ["tasklist"]
highlight_language = "none"

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types, with units and shapes.
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
default_role = "literal"
napoleon_google_docstring = False
# These keep a line that describes several names, such as `onset_s, offset_s : float`, as it is.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "phasekit"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False

# A row of one of the front page's tables: its title, and the page that it leads to.
_ROW = re.compile(r"^\| \[(.+?)\]\((\S+)\.md\) \|", re.M)
_EXAMPLE = re.compile(r"\]\(((?:\.\./)+examples/\w+\.py)\)")


def _directive(name: str, argument: str, *lines: str) -> str:
    return "\n".join(["", f"```{{{name}}} {argument}", *lines, "```", ""])


def _navigation(front_page: str) -> str:
    """Return the sidebar, which has the front page's sections and rows in their order."""
    sidebar = ""
    for section in front_page.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = [f"{title} <{page}>" for title, page in _ROW.findall(section)]
        if pages:
            sidebar += _directive("toctree", "", ":hidden:", f":caption: {caption}", "", *pages)
    return sidebar


def _reference(module_name: str) -> str:
    """Return the documentation of each name in a module's `__all__`."""
    module = importlib.import_module(module_name)
    lines = [f".. currentmodule:: {module_name}"]
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.isclass(member):
            lines += ["", f".. autoclass:: {name}", "   :members:"]
        elif inspect.isfunction(member):
            lines += ["", f".. autofunction:: {name}"]
        else:
            lines += ["", f".. py:data:: {name}", f"   :value: {member!r}"]
    return _directive("eval-rst", "", *lines)


def _commands() -> str:
    """Return a section for each command, with what its `--help` prints."""
    program: Any = typer.main.get_command(phasekit.cli.app)
    sections = ""
    for name, command in program.commands.items():
        context = command.context_class(command, info_name=f"phasekit {name}", terminal_width=80)
        sections += f"\n## phasekit {name}\n\n```\n{command.get_help(context)}\n```\n"
    return sections


def _complete_page(app: Any, name: str, source: list[str]) -> None:
    if name == root_doc:
        source[0] += _navigation(source[0])
    elif name == "docs/commands":
        source[0] += _commands()
    elif name.startswith("docs/reference/"):
        source[0] += _reference(f"phasekit.{name.rpartition('/')[2]}")
    elif name.startswith("docs/components/") and (example := _EXAMPLE.search(source[0])):
        source[0] += "\n## An example in Coder\n"
        source[0] += _directive("literalinclude", example[1], ":language: python")


def _give_no_type(app: Any, kind: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Stop Napoleon from reading the words before a colon as the type of a property."""
    if kind in ("property", "attribute") and lines:
        lines[0] = f": {lines[0]}"


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _give_no_type, priority=400)
    app.connect("source-read", _complete_page)
