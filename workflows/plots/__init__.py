"""`escape plot`: every figure that a store gives."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from sweeps.execution.runner import Progress
from sweeps.reading.errors import DamageError
from sweeps.storage.layout import FOUND, OPTIMUM
from sweeps.storage.spreads import stored_spreads, with_spreads
from sweeps.storage.store import Store
from sweeps.storage.verify import verify
from workflows.plots import style
from workflows.plots.found import draw_found
from workflows.plots.maps import map_axes
from workflows.plots.one_cell import draw_cell, draw_mfpt_map, draw_pore_map
from workflows.plots.optimum import optimum_figures
from workflows.plots.quantities import draw_quantity


def _figures(store: Store) -> Iterator[tuple[str, Callable[[], Figure | None]]]:
    sweep = store.sweep
    dataset = with_spreads(store.dataset(), stored_spreads(store))
    optimum, roots = (
        None if store.group_attrs(name) is None else store.dataset(name).load()
        for name in (OPTIMUM, FOUND)
    )
    for name in sweep.main_quantities:
        if dataset[name].size == 1:
            yield name, partial(draw_cell, dataset, name, sweep)
        else:
            yield name, partial(draw_quantity, dataset, name, sweep)
    if optimum is not None:
        yield from optimum_figures(dataset, optimum, sweep)
    if roots is not None:
        yield f"found_{roots.attrs['over']}", partial(draw_found, dataset, roots, sweep)
    if sweep.has_many_caps and "exit" not in sweep.sizes:
        yield "pore_map", partial(draw_pore_map, dataset, optimum, sweep)
    has_mfpt = "mfpt" in sweep.quantities
    has_map = has_mfpt and map_axes(sweep)
    if (has_mfpt or "gmfpt" in sweep.quantities) and not has_map:
        yield "mfpt_map", partial(draw_mfpt_map, dataset, optimum, sweep)


def draw_store(
    store: Store, folder: Path, formats: Sequence[str], progress: Progress = None
) -> Iterator[Path]:
    if damage := verify(store, in_progress=True).damage:
        raise DamageError(f"{damage[0]} Nothing was drawn: see `escape verify --repair`.")
    figures = list(_figures(store))
    if progress is not None:
        progress.reset(len(figures))
    with style.styled():
        for name, draw in figures:
            if (figure := draw()) is not None:
                yield from style.save(figure, folder, name, formats)
            if progress is not None:
                progress.update()
