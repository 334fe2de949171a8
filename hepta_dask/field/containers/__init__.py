"""One view of netCDF files, Zarr stores and xarray Datasets: named arrays of stored numbers."""
