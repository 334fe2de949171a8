"""The run folder, and the driver that takes a run to its end on a Dask cluster."""
