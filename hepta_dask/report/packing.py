"""Arrays, images and positions in the forms that the page's script takes."""

import base64
from typing import Any

import numpy as np

from hepta_dask.arrays import Array
from hepta_dask.plots.chart import Chart


def packed(values: Any, dtype: str) -> dict[str, str]:
    """What data.js unpacks into a typed array."""
    content = np.ascontiguousarray(values, f"<{dtype}").tobytes()
    return {"dtype": dtype, "base64": base64.b64encode(content).decode()}


def data_address(image: bytes, format: str = "png") -> str:
    """An image as the value of `src`."""
    return f"data:image/{format};base64,{base64.b64encode(image).decode()}"


def on_page(chart: Chart, across: Array, up: Array) -> tuple[Array, Array]:
    """Distances on a chart as fractions of its width, to the right and down."""
    width = chart.right - chart.left
    return across / width, -up * chart.aspect / width
