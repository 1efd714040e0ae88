"""Builds the site: sphinx-build -W docs build/site"""

import inspect
import shutil
import sys
from collections import defaultdict
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import williams_doe as wd

sys.path.append(str(Path(__file__).parent))

from catalog_page import write_catalog_data

project, release = "williams-doe", wd.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx_click"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the dashes of a flag into one
default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"  # the docstrings say the types in words
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
html_theme, html_title = "furo", f"williams-doe {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = False
html_math_renderer = "mathml"  # made at build time, so it needs no script and no network

# The reference has a page for each of these, with the public names that its packages define.
PAGES = {
    "Making designs": ("_constructions",),
    "Designs and their theory": ("_algebra",),
    "Measuring designs": ("_criteria", "_evaluation"),
    "Run sheets and files": ("_experiment", "_files"),
    "Fits and optima": ("_analysis", "_report"),
    "Catalogue classes": ("_catalog",),
    "Plots": ("_plots",),
    "Progress and errors": ("_core",),
}


_IMPORT = (
    "After ``import williams_doe as wd``, write ``wd.NAME``, or ``wd.plot.NAME`` for a plot.\n"
)


def _entry(name: str, item: object) -> str:
    if not inspect.isclass(item):
        return f".. autofunction:: {name}\n"
    # A result is not made by its users, so the arguments that make it are no part of the interface.
    signature = "" if "Parameters\n" in item.__doc__ else "()"
    methods = [key for key in vars(item) if key[0] != "_" and callable(getattr(item, key))]
    members = f"   :members: {', '.join(methods)}\n" if methods else ""
    return f".. autoclass:: {name}{signature}\n{members}"


def _write_reference(app: Sphinx) -> None:
    by_package = defaultdict(list)
    for module in (wd, wd.plot):
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            if not inspect.ismodule(item := getattr(module, name)):
                entry = f".. currentmodule:: {module.__name__}\n\n{_entry(name, item)}"
                by_package[item.__module__.split(".")[1]].append(entry)
    folder = Path(app.srcdir, "reference")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for number, (title, packages) in enumerate(PAGES.items(), 1):
        entries = [entry for package in packages for entry in by_package.pop(package)]
        page = folder / f"{number}-{title.lower().replace(' ', '-')}.rst"
        page.write_text(
            "\n".join([title, "=" * len(title), "", _IMPORT, *entries]), encoding="utf-8"
        )
    if by_package:
        raise ValueError(f"No page of the reference has the names of {', '.join(by_package)}.")


def _math(translator: HTML5Translator, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if block else "inline")
    translator.body.append(f'<div class="formula">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def _examples_as_code(app: Sphinx, context: object, lines: list[str]) -> None:
    """A command's help ends with its examples, which sphinx-click would set as lines of prose."""
    if "| Examples:" in lines:
        start = lines.index("| Examples:")
        examples = [line.removeprefix("|") for line in lines[start + 1 :]]
        lines[start:] = [".. code-block:: sh", "", *examples]


def _add_catalog(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        write_catalog_data(Path(app.outdir, "_static"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_math, None), (_math, None))
    app.connect("builder-inited", _write_reference)
    app.connect("build-finished", _add_catalog)
    app.connect("sphinx-click-process-description", _examples_as_code)
