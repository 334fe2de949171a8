"""Names for the array types that pass between layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Booleans: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Records: TypeAlias = NDArray[Any]
"""A structured array. The function that takes or returns it names its dtype."""
