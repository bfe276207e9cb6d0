"""Settings of the site, which `./run docs` builds. It shows the notebooks as they are stored, and runs none."""

import gc

gc.set_threshold(500_000)  # each page copies the whole table of contents, and collecting often is slow

project = html_title = "Seasonal AutoGP"
extensions = ["myst_nb", "sphinx_external_toc", "sphinx-mathjax-offline"]

# Paths start at the top of the checkout, so that the same links work here, in JupyterLab and on GitHub.
include_patterns = [
    "nbs/**.ipynb",
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "seasonal_autogp/data/CREDITS.md",
]
exclude_patterns = [".*", "_docs", "**/.ipynb_checkpoints"]
external_toc_path = "nbs/contents.yml"
use_multitoc_numbering = False

nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # the reference is the output of cells, and has headings and tables
# A widget needs a kernel, so the site shows the picture that is stored with it.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
highlight_language = "python"

html_theme = "furo"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_copy_source = html_show_copyright = html_use_index = False
