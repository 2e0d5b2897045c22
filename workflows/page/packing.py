"""Arrays as text for the page. `data.js` unpacks them."""

import base64
import zlib
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array


def packed(values: Array, dtype: str = "<f8") -> dict[str, Any]:
    """Byte by byte across the values, which deflates better."""
    flat = np.ascontiguousarray(values, dtype).ravel()
    planes = flat.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes()
    return {"bytes": flat.itemsize, "packed": base64.b64encode(zlib.compress(planes, 3)).decode()}
