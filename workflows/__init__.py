"""What people run: workflow files, post-processing, plots and the `escape` command.

`run` is the public interface. The modules behind it may change.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from workflows.running import run

__all__ = ["run"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `escape --help` loads neither NumPy nor Zarr."""
    if name != "run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from workflows.running import run

    return run
