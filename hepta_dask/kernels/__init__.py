"""Compiled numerics. These modules import numpy and numba, and know nothing of files."""
