"""Sphinx's settings for the manual, which `make docs` builds without a network."""

from sphinx.application import Sphinx

import emdesign

project = "emdesign"
release = emdesign.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
default_role = "literal"  # Docstrings mark code with single backticks.
highlight_language = "none"
smartquotes = False  # It would turn the -- of a flag into a dash.

autodoc_default_options = {
    "members": True,
    "inherited-members": "object, tuple, BaseException",
    "special-members": "__call__, __getitem__",
}
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_use_rtype = False
napoleon_custom_sections = [("Outputs", "params_style")]
python_use_unqualified_type_names = True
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


def setup(app: Sphinx) -> None:
    """Register the handler ahead of napoleon's, whose priority is 500."""
    app.connect("autodoc-process-docstring", _list_device_outputs, priority=400)
