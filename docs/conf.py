"""Sphinx's settings. The pages are plain Markdown; tools/manual_site.py adds the contents and the reference."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

project = "lblrt"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "tools.manual_site"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 110
smartquotes = False

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_title = "lblrt"
html_show_copyright = False
html_copy_source = False
