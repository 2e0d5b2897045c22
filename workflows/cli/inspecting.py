"""The commands that read a store: plot, status, verify and export."""

import json
import sys
from pathlib import Path

import click

from sweeps.grid.errors import StoreError
from workflows.cli.shared import say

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
def plot(path: str, out: str | None, formats: tuple[str, ...]) -> None:
    """Draw a store's quantities and its optimum."""
    from sweeps.storage.store import Store
    from workflows.plots import draw_store

    store = Store.open(path)
    stem = Path(store.location.url).name.removesuffix(".zip").removesuffix(".zarr")
    say(map(str, draw_store(store, Path(out or f"{stem}-figures"), formats)))


@click.command()
@_store
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def status(path: str, as_json: bool) -> None:
    """Show how far a sweep has come, and why cells are not ok.

    Exits with 1 while any cell is pending or failed.
    """
    from sweeps.execution.run import is_finished, share
    from sweeps.storage.block import Status
    from sweeps.storage.store import Store
    from workflows.cli import messages
    from workflows.cli.optimum_summary import summarise_optimum

    store = Store.open(path)
    counts, reasons = store.tally(), messages.reasons(store, share(store))
    if as_json:
        facts = {
            "title": store.sweep.title,
            "format_version": store.attrs["format_version"],
            "quantities": store.sweep.quantities,
            "sizes": store.sweep.sizes,
            "cells": store.sweep.cells,
            "blocks": len(store.plan),
            **{each.name.lower(): counts[each] for each in Status},
            "complete": is_finished(counts),
            "reasons": reasons,
            "optimum": store.optimum_attrs,
        }
        click.echo(json.dumps(facts, indent=2))
    else:
        say([*messages.describe(store.sweep), messages.tally(counts), *messages.explain(reasons)])
        say(summarise_optimum(store))
    sys.exit(0 if is_finished(counts) else 1)


@click.command()
@_store
@click.option("--repair", is_flag=True, help="Mark damaged blocks pending, for the next run.")
def verify(path: str, repair: bool) -> None:
    """Check every chunk against its checksum.

    Exits with 1 if anything is damaged or pending, as it is after a repair.
    """
    from sweeps.storage import verify
    from sweeps.storage.store import Store

    store = Store.open(path, writable=repair)
    found = verify.verify(store, repair=repair)
    say(found.damage)
    sound = len(store.plan) - found.damaged_blocks - found.pending_blocks
    click.echo(
        f"Blocks: {sound:,} sound, {found.damaged_blocks:,} damaged, "
        f"{found.pending_blocks:,} pending"
    )
    if found.damage and not repair:
        click.echo("`escape verify --repair` marks what is damaged as pending.")
    elif found.damage or found.pending_blocks:
        click.echo("Run the sweep again to compute what is now pending.")
    sys.exit(1 if found.damage or found.pending_blocks else 0)


@click.command()
@_store
@click.argument("target")
@click.option("--overwrite", is_flag=True, help="Replace TARGET if it exists.")
def export(path: str, target: str, overwrite: bool) -> None:
    """Write a store as one .zarr.zip, .nc or .csv file.

    A CSV file holds the sweep alone, without the optimum and the provenance.
    """
    from sweeps.execution.run import is_finished
    from sweeps.storage import export
    from sweeps.storage.store import Store
    from workflows.cli import messages

    store = Store.open(path)
    export.export(store, target, overwrite=overwrite)
    counts = store.tally()
    say([f"Wrote {target}", messages.tally(counts)])
    if not is_finished(counts):
        raise StoreError("the sweep is not finished: pending and failed cells were written as NaN")
