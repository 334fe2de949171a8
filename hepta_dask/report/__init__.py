"""A run as one HTML file, which needs no network, no server and no other file."""

from hepta_dask.report.page import write_report

__all__ = ["write_report"]
