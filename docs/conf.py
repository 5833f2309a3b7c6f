"""Sphinx's settings. `make docs` runs tools/build_manual.py, which prepares the pages for it."""

import volcseis

project = "volcseis"
release = volcseis.__version__

extensions = ["myst_parser", "sphinx_copybutton"]
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 3
highlight_language = "none"  # Indented blocks are equations.
smartquotes = False  # It would turn the -- of a flag into a dash.
copybutton_selector = "div:not(.output) > div.highlight > pre"
copybutton_exclude = ".gp, .go"

html_theme = "furo"
html_title = "volcseis"
html_favicon = "assets/icon.svg"
html_static_path = ["assets"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
