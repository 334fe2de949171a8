"""The output files: their format, writing them, and reading and selecting from them."""
