"""`python -m hepta_dask` is the `hepta` command."""

from hepta_dask.cli import main

if __name__ == "__main__":
    main()
