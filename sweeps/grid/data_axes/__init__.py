"""Axes whose values are the names of a user's own data. A new kind is one more `DataAxis` here."""

from typing import Any

from sweeps.grid.data_axes.base import DataAxis
from sweeps.grid.data_axes.bodies import BodyAxis
from sweeps.grid.data_axes.centres import CentresAxis
from sweeps.grid.data_axes.outlines import OutlineAxis
from sweeps.grid.data_axes.regions import RegionAxis

DATA_AXES: dict[str, DataAxis[Any]] = {
    axis.name: axis for axis in (OutlineAxis(), BodyAxis(), CentresAxis(), RegionAxis())
}
