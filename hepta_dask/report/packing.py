"""Arrays, images and positions in the forms that the page's script takes."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image

from hepta_dask.core.arrays import Array
from hepta_dask.plots.chart import Chart


def packed(values: Any, dtype: str) -> dict[str, str]:
    """Encode values as data.js unpacks them into a typed array."""
    content = np.ascontiguousarray(values, f"<{dtype}").tobytes()
    return {"dtype": dtype, "base64": base64.b64encode(content).decode()}


def data_address(image: bytes, format: str = "png") -> str:
    """Encode an image as the value of `src`."""
    return f"data:image/{format};base64,{base64.b64encode(image).decode()}"


def picture(colours: Array, opaque: Array) -> str:
    """Encode rows of red, green and blue from 0 to 1, bottom first, as WebP, which can be clear."""
    pixels = (255 * np.dstack([colours, opaque])[::-1]).round().astype(np.uint8)
    image = io.BytesIO()
    Image.fromarray(pixels).save(image, "webp", quality=72, method=1)
    return data_address(image.getvalue(), "webp")


def packed_places(chart: Chart, x: Array, y: Array) -> dict[str, Any]:
    """Encode places on a chart as fractions of its width, from its top left corner."""
    across, down = on_page(chart, x - chart.left, y - chart.top)
    return {"x": packed(across, "f4"), "y": packed(down, "f4")}


def on_page(chart: Chart, across: Array, up: Array) -> tuple[Array, Array]:
    """Convert distances on a chart to fractions of its width, to the right and down."""
    width = chart.right - chart.left
    return across / width, -up * chart.aspect / width
