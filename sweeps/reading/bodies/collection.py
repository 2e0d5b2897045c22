"""Named bodies."""

from dataclasses import dataclass

from escape_core.geometry.space.forms import Form
from sweeps.reading.named_data import NamedData

MOST_BODIES = 5000
VOXEL = "voxel"  # the unit of a stack that states no size


@dataclass(frozen=True)
class Bodies(NamedData[Form]):
    unit: str = ""  # a surface has none, and counts in the sweep's `length`
