"""The functions and the `Result` that `hepta_dask` offers, with their keywords."""
