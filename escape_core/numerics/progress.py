"""A sign of life from a single long solve."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 2.0  # seconds


@contextmanager
def steps_shown(what: str) -> Iterator[Callable[[], object]]:
    """Call the result at each step. It shows in a terminal, but not from a sweep's workers."""
    if multiprocessing.parent_process() is not None:
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=what, unit=" steps", delay=_PATIENCE, leave=False, disable=None) as bar:
        yield bar.update
