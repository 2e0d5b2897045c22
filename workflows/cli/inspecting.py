"""The commands that read a store: plot, status, verify and export."""

import json
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import click

from sweeps.reading.errors import InputError, StoreError
from workflows.cli.shared import finish_options, plain_warnings, progress, say

_MANY = 20_000  # values, from which an export shows its progress
_MANY_OUTLINES = 50
_store = click.argument("path", metavar="STORE")


@click.command()
@_store
@click.option("-o", "--out", metavar="FOLDER", help="[default: STORE-figures, in this folder]")
@click.option(
    "--format",
    "formats",
    multiple=True,
    default=["png"],
    show_default=True,
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    help="Repeat it for several.",
)
@click.option(
    "--x",
    metavar="AXIS",
    help="What to draw across: an axis, a column of the cases, or a result such as area.",
)
@click.option(
    "--y", metavar="AXIS", help="A second one: up a heat map, or a colour for each value."
)
@click.option("--at", multiple=True, metavar="AXIS=X", help="Hold an axis at one of its values.")
@finish_options
def plot(
    path: str,
    out: str | None,
    formats: tuple[str, ...],
    x: str | None,
    y: str | None,
    at: tuple[str, ...],
    **looks: Any,
) -> None:
    """Draw a store's quantities, its optimum and its found values.

    \b
    For a journal:
      escape plot out.zarr --x eps --size 85x60mm --dpi 600 --no-title --no-caption
    """
    from sweeps.storage.store import Store
    from workflows.cli import messages
    from workflows.plots import draw_store, style
    from workflows.plots.choices import chosen_view
    from workflows.plots.finish import Finish
    from workflows.runs.running import unfinished_passes

    finish = Finish.checked(**looks)
    store = Store.open(path)
    held = {name.strip(): value for name, _, value in (each.partition("=") for each in at)}
    view = chosen_view(store.sweep, x, y, held)
    stem = Path(store.location.url).name.removesuffix(".zip").removesuffix(".zarr")
    paths = []
    left_out = []
    with plain_warnings(), progress("drawing", " figures") as bar:
        for name, figure in draw_store(store, finish, view, bar):
            paths += style.save(figure, Path(out or f"{stem}-figures"), name, formats)
            if not finish.caption:
                left_out += [f"The caption of {name}: {text}" for text in style.caption_of(figure)]
    say(map(str, paths))
    for line in left_out:
        click.echo(line, err=True)
    for warning in store.warnings():
        click.echo(f"Warning: {warning}", err=True)
    if lacking := " ".join(messages.unfinished(store, store.tally(), unfinished_passes(store))):
        click.echo(
            f"Warning: the sweep is not finished, so the figures lack some of it. {lacking}",
            err=True,
        )


@click.command()
@_store
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def status(path: str, as_json: bool) -> None:
    """Show how far a sweep has come, and why points are not ok.

    Exits with 1 while any point is pending or failed, or any draw or search is unfinished.
    """
    from escape_core.geometry.base import GEOMETRIES
    from sweeps.execution.points import is_finished
    from sweeps.storage.results import POINT_STATUSES
    from sweeps.storage.store import Store
    from workflows.cli import messages
    from workflows.cli.describing import describe
    from workflows.cli.searches import summarise_searches
    from workflows.runs.running import unfinished_passes

    store = Store.open(path)
    counts = store.tally()
    reasons = messages.reasons(store, range(len(store.plan)))
    passes = unfinished_passes(store)
    is_complete = is_finished(counts) and not passes
    if as_json:
        facts = {
            "title": store.sweep.title,
            "format_version": store.attrs["format_version"],
            "quantities": store.sweep.quantities,
            "dimensions": {name: GEOMETRIES[name].dimension for name in store.sweep.geometries},
            "sizes": store.sweep.sizes,
            "cells": store.sweep.set_count,
            "blocks": len(store.plan),
            **{each.name.lower(): counts[each] for each in POINT_STATUSES},
            "complete": is_complete,
            "pending_groups": [each.group for each in passes],
            "reasons": reasons,
            "outdated": store.outdated(),
            "optimum": store.group_attrs("optimum"),
            "found": store.group_attrs("found"),
        }
        click.echo(json.dumps(facts, indent=2))
    else:
        say([*describe(store.sweep), messages.tally(counts), *messages.explain(store, reasons)])
        say([*summarise_searches(store), *messages.outdated(store)])
        say(f"Warning: {each}" for each in messages.about_spreads(store))
        say(messages.unfinished(store, counts, passes))
    sys.exit(0 if is_complete else 1)


@click.command()
@_store
@click.option("--repair", is_flag=True, help="Mark damaged blocks pending, for the next run.")
def verify(path: str, repair: bool) -> None:
    """Check every chunk against its checksum.

    Exits with 1 if anything is damaged or pending, as it is after a repair.
    """
    from sweeps.storage import verify
    from sweeps.storage.store import Store
    from workflows.cli import messages
    from workflows.runs.running import unfinished_passes

    store = Store.open(path, writable=repair)
    findings = verify.verify(store, repair=repair)
    say(findings.damage)
    sound = len(store.plan) - findings.damaged_blocks - findings.pending_blocks
    click.echo(
        f"Blocks: {sound:,} sound, {findings.damaged_blocks:,} damaged, "
        f"{findings.pending_blocks:,} pending"
    )
    passes = unfinished_passes(store)
    say(messages.unfinished(store, Counter(), passes))
    if findings.damage and not repair:
        click.echo("`escape verify --repair` marks what is damaged as pending.")
    elif findings.damage or findings.pending_blocks:
        click.echo("Run the sweep again to compute what is now pending.")
    sys.exit(1 if findings.damage or findings.pending_blocks or passes else 0)


@click.command()
@_store
@click.argument("target")
@click.option("--overwrite", is_flag=True, help="Replace TARGET if it exists.")
@click.option(
    "--group",
    type=click.Choice(["optimum", "found"], case_sensitive=False),
    help="Write these results as CSV, in place of the sweep.",
)
@click.option(
    "--brief",
    is_flag=True,
    help="For a paper, as .csv or .xlsx: the labels, each answer with its 95 % interval if inputs "
    "have a ±, and the status.",
)
def export(path: str, target: str, overwrite: bool, group: str | None, brief: bool) -> None:
    """Write a store as one file, of the kind that TARGET's ending names.

    \b
    .html      an interactive page that opens offline
    .xlsx      an Excel workbook
    .csv       one table: the sweep, or with --group the optimum or found values
    .nc        NetCDF
    .zarr.zip  the store itself
    """
    from sweeps.execution.points import is_finished
    from sweeps.storage import export
    from sweeps.storage.brief import write_brief_csv
    from sweeps.storage.store import Store
    from sweeps.storage.tidy import row_count
    from sweeps.storage.workbook import write_workbook
    from workflows.cli import messages
    from workflows.page import WRITERS
    from workflows.runs.running import unfinished_passes

    store = Store.open(path)
    passes = unfinished_passes(store)
    writers = WRITERS
    if brief:
        writers = {".csv": write_brief_csv, ".xlsx": partial(write_workbook, brief=True)}
    if group:
        if store.group_attrs(group) is None and any(each.group == group for each in passes):
            raise StoreError(" ".join(messages.unfinished(store, store.tally(), passes)))
        if store.group_attrs(group) is None:
            table = "[optimize]" if group == "optimum" else "[find]"
            raise InputError(
                f"{path} has no {group} values: add {table} to its workflow, and run it"
            )
        writers = {".csv": partial(writers[".csv"], group=group)}  # type: ignore[call-arg]
    sweep = store.sweep
    is_long = row_count(store) * len(sweep.quantities) * (1 + 4 * len(sweep.deviations)) > _MANY
    if target.lower().endswith(".html"):  # which sketches every shape
        is_long |= sweep.may_need_3d_mesh or sweep.sizes.get("outline", 0) > _MANY_OUTLINES
    with progress("writing", "", shown=is_long) as bar:
        export.export(store, target, overwrite=overwrite, writers=writers, progress=bar)
    counts = store.tally()
    say([f"Wrote {target}", messages.tally(counts), *messages.outdated(store)])
    if not group and target.lower().endswith(".csv"):
        held = (name for name in ("optimum", "found") if store.group_attrs(name))
        say(f"The {name} values are a table of their own: add --group {name}." for name in held)
    if passes or not is_finished(counts):
        effect = "pending and failed points were written as NaN"
        effect = f"{target} lacks some results" if is_finished(counts) else effect
        lacking = "\n".join(messages.unfinished(store, counts, passes))
        raise StoreError(f"the sweep is not finished: {effect}.\n{lacking}")
