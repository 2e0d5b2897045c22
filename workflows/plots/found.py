"""The figure of a store's found values."""

import xarray as xr
from matplotlib.figure import Figure

from sweeps.grid.sweep import Sweep
from workflows.plots import captions, style
from workflows.plots.quantities import draw_variable
from workflows.plots.slices import View


def draw_found(dataset: xr.Dataset, roots: xr.Dataset, sweep: Sweep) -> Figure:
    over, of, target = (roots.attrs[key] for key in ("over", "of", "equals"))
    name = f"{over}_found"
    wanted = f"{target:g}{style.unit_of(dataset[of])}"
    if roots[name].size > 1:
        note = f"Where the {dataset[of].attrs['long_name']} is {wanted}."
        return draw_variable(
            roots[[name, "status"]].drop_vars("reason"), name, sweep, View(note=note)
        )
    data = style.own_part(dataset, of, sweep).squeeze().sortby(over)
    data = data.isel({over: style.spread_out(data.sizes[over], 600)}).load()
    figure, (axes,) = style.panels(size=(5.4, 3.6), title=sweep.title)
    axes.plot(data[over], data[of])
    axes.axhline(target, color="0.45", linestyle=":", label=f"target, {wanted}")
    if (root := roots[name].squeeze()).notnull():
        answer = f"{over} = {float(root):.4g}{style.unit_of(root)}"
        axes.plot(root, target, "o", color=style.COLOURS[1], label=answer)
    axes.set(xlabel=style.label(data[over]), ylabel=style.label(data[of]))
    axes.set_xscale(style.scale_of(data[over].values))
    axes.legend()
    style.caption(figure, captions.fixed_setting(data), style.as_text(str(roots.reason.item())))
    return figure
