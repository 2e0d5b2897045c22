"""What people run: workflow files, post-processing, fits, plots and the `escape` command.

`run`, `fit` and `plot` are the public interface. The modules behind them may change.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from workflows.plots import plot
    from workflows.runs.fit import fit
    from workflows.runs.running import run

__all__ = ["fit", "plot", "run"]

_HOMES = {"fit": "runs.fit", "plot": "plots", "run": "runs.running"}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    """Import on first use, so that `escape --help` loads neither NumPy nor Zarr."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
