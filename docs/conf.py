"""Configures Sphinx. `make site` builds from the project's root, with the README as home page."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("tools")))

project = "neurafe"
extensions = ["myst_parser", "api_reference", "navigation"]

root_doc = "README"
include_patterns = ["README.md", "docs/**", "recordings/synthetic/cells/NOTICE.md"]
myst_heading_anchors = 4
# Flags such as --force keep their dashes.
smartquotes = False
highlight_language = "text"

html_theme = "furo"
html_title = "neurafe"
html_show_copyright = False
html_copy_source = False
html_static_path = ["tools/site.css"]
html_css_files = ["site.css"]
