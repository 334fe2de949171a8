"""Graphs of tasks that talk through files. Nothing here knows of oceans, or of Dask."""
