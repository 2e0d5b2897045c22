"""Sweeps of exit times over parameter grids: Dask computes them, Zarr keeps them.

The names below are the public interface. The modules behind them may change.
"""

from typing import TYPE_CHECKING, Any

from sweeps.reading.errors import InputError, StoreError

if TYPE_CHECKING:
    from sweeps.execution.arrays import evaluate
    from sweeps.execution.run import run_sweep
    from sweeps.grid.sweep import Sweep
    from sweeps.grid.units import Heat, Units

__all__ = ["Heat", "InputError", "StoreError", "Sweep", "Units", "evaluate", "run_sweep"]

_HOMES = {
    "Heat": "grid.units",
    "Sweep": "grid.sweep",
    "Units": "grid.units",
    "evaluate": "execution.arrays",
    "run_sweep": "execution.run",
}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    """Import on first use, so that `escape --help` loads neither NumPy nor Zarr."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
