"""Sphinx's settings for the manual, which `make docs` builds without a network."""

from sphinx.application import Sphinx

import emdesign

project = "emdesign"
release = emdesign.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
default_role = "literal"  # Docstrings mark code with single backticks.
smartquotes_action = "D"  # Dashes only: quotation marks in docstrings belong to Python strings.

autodoc_default_options = {
    "members": True,
    "inherited-members": "object, tuple, BaseException",
    "special-members": "__call__, __getitem__",
}
# The docstrings give types and shapes in words, and NumPy's aliases expand to several lines.
autodoc_typehints = "none"
napoleon_use_param = False  # Arguments that share a description stay in one entry.
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_rtype = False
napoleon_custom_sections = [("Outputs", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"emdesign {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False


def _list_device_outputs(
    app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Show a device's Returns section as a list of named outputs, and not as one value."""
    if name.startswith("emdesign.geometries."):
        lines[:] = ["Outputs:" if line == "Returns:" else line for line in lines]


def _skip_tuple_members(
    app: Sphinx, kind: str, name: str, value: object, skip: bool, options: object
) -> bool | None:
    """Leave out what a named tuple generates; its class's docstring describes the fields."""
    is_field = (value.__doc__ or "").startswith("Alias for field number")
    return True if is_field or value is tuple.__getitem__ else None


def setup(app: Sphinx) -> None:
    """Register the handlers. Outputs are renamed ahead of napoleon, whose priority is 500."""
    app.connect("autodoc-skip-member", _skip_tuple_members)
    app.connect("autodoc-process-docstring", _list_device_outputs, priority=400)
