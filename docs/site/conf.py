"""Sphinx's settings. Nothing here, or in the built pages, uses the network."""

from hepta_dask import __version__

project, release, author = "hepta-dask", __version__, "The hepta-dask developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_rtype = False
default_role = "literal"
smartquotes = False  # They would turn the two hyphens of a flag into a dash.
html_theme = "furo"
html_show_copyright = False
