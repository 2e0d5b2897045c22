"""The type of an array. Where one is declared, a comment or docstring names its indices."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
