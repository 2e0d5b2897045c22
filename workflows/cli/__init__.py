"""The `escape` command. Its modules import the heavy libraries only inside the commands."""

import atexit
import gc
import os
import sys
from collections import Counter
from contextlib import suppress
from typing import Any, NoReturn

import click

from sweeps.reading.errors import InputError, StoreError
from sweeps.reading.stops import is_interrupt
from workflows.cli import fitting, inspecting, interrupts, merging, solving, submitting, sweeping

_GC_THRESHOLD = 100_000  # new objects; at the usual 700, collections slow the imports down
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_BY_TASK = {
    "Predict exit times and curves": (
        solving.solve,
        sweeping.init,
        sweeping.run,
        sweeping.optimize,
    ),
    "Fit measurements": (fitting.fit, fitting.sample),
    "Read and share results": (inspecting.status, inspecting.plot, inspecting.export),
    "Manage large sweeps": (submitting.submit, merging.merge, inspecting.verify),
    "The paper": (sweeping.reproduce,),
}


def _fail(message: str, code: int) -> NoReturn:
    with suppress(OSError):  # after SIGHUP the terminal is gone
        click.echo(message, err=True)
    sys.exit(code)


def _warn_of_repeats(command: click.Command, parent: click.Context, args: list[str]) -> None:
    """Click keeps the last value of a repeated option, without a word."""
    with suppress(click.UsageError):  # reported when the command parses them itself
        given = command.make_parser(click.Context(command, parent)).parse_args(list(args))[2]
        for option, count in Counter(given).items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", False):
                flag = max(option.opts, key=len)
                click.echo(f"Warning: {flag} takes one value; only the last is used.", err=True)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for task, commands in _BY_TASK.items():
            with formatter.section(task):
                formatter.write_dl([(f"{x.name:9}", x.get_short_help_str(200)) for x in commands])

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            _warn_of_repeats(command, ctx, rest)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (Exception, KeyboardInterrupt) as error:
            resume = ctx.meta.get("resume", "")
            if is_interrupt(error):
                _fail(f"\nStopped.{resume}", 1)
            if isinstance(error, InputError):
                _fail(f"Error: {error}", 2)
            if isinstance(error, StoreError):
                _fail(f"Error: {error}{resume}", 1)
            if isinstance(error, ImportError):
                _fail(f"Error: the installation is incomplete: {error}", 1)
            raise


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="escape-sweeps")
def escape() -> None:
    """Exit times of a Brownian particle, over whole grids of parameters.

    \b
    To begin:
      escape solve --geometry sphere --radius 5um --diffusivity 2um2/s --width 1um
      escape init --list
      escape run traced-cells -o out.zarr
      escape plot out.zarr

    A workflow file holds a question, and a store holds its results.

    Exit codes: 0 done; 1 points failed, pending or damaged; 2 bad input.
    """


for _commands in _BY_TASK.values():
    for _command in _commands:
        escape.add_command(_command)


def main() -> None:
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")  # inherited by the workers
    interrupts.listen()
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # an ASCII terminal should not stop a run
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)  # spares a slow last collection
    try:
        escape(prog_name="escape")
    finally:
        interrupts.stop_listening()
