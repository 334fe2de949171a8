"""Compile the kernels once, so that the test processes do not all do it at the same time."""

from hepta_dask.products.registry import PRODUCTS
from hepta_dask.run.compiling import compile_kernels

if __name__ == "__main__":
    compile_kernels(PRODUCTS)
