"""`escape submit`."""

from pathlib import Path

import click

from workflows.cli.shared import reuse_option, say


@click.command()
@click.argument("source", metavar="FILE|RECIPE|STORE")
@click.option(
    "-o", "--out", required=True, metavar="OUT.zarr", help="The store: a folder or an fsspec URL."
)
@click.option("--parts", required=True, type=click.IntRange(1), metavar="N", help="Array tasks.")
@click.option("--max-running", type=click.IntRange(1), metavar="N", help="Array tasks at a time.")
@click.option("-c", "--cpus-per-task", default=1, type=click.IntRange(1), help="Workers in each.")
@click.option("-t", "--time", help="Time limit of each job, such as 2:00:00.")
@click.option("--mem", help="Memory of each job, such as 2G.")
@click.option("-p", "--partition", help="SLURM partition.")
@click.option("-A", "--account", help="SLURM account.")
@click.option("-q", "--qos", help="SLURM quality of service.")
@click.option("-J", "--job-name", help="[default: from the workflow's title]")
@click.option(
    "--sbatch", multiple=True, metavar="--NAME=VALUE", help="Any other option; repeatable."
)
@reuse_option
@click.option("--dry-run", is_flag=True, help="Print the scripts; write and submit nothing.")
def submit(
    source: str,
    out: str,
    parts: int,
    max_running: int | None,
    cpus_per_task: int,
    job_name: str | None,
    sbatch: tuple[str, ...],
    reuse: tuple[str, ...],
    dry_run: bool,
    **usual: str | None,
) -> None:
    """Submit a sweep to SLURM, as an array job and a final job.

    The array shares the points, the draws and the searches. The final job computes what the
    array left. Scripts and logs go in the folder OUT.zarr.slurm.
    """
    from sweeps.grid.plan import Plan
    from sweeps.grid.pools import pools
    from sweeps.storage.location import require_lasting, resolve
    from workflows.files.workflow import is_store, load
    from workflows.runs.running import all_passes, check_stores, destination_of, prepare
    from workflows.runs.slurm import WORKFLOW_COPY, Submission, require_sbatch

    require_lasting(out)
    workflow = load(source)
    url = resolve(out)
    store = destination_of(workflow, out).store
    folder = Path(f"{url.rsplit('/', 1)[-1] if '://' in url else url}.slurm").resolve()
    # The jobs read a copy, so that editing the file does not change a queued sweep.
    copy = resolve(source) if is_store(source) else str(folder / WORKFLOW_COPY)
    if workflow.sweep.cases and not is_store(source):
        copy = resolve(store)  # the store is what holds a copy of the table
    options = [f"--{name}={value}" for name, value in usual.items() if value is not None]
    submission = Submission(
        folder,
        copy,
        url,
        job_name or workflow.sweep.title,
        parts,
        cpus_per_task,
        max_running,
        list(map(resolve, reuse)),
        [*options, *sbatch],
    )
    scripts = submission.scripts
    plan = Plan.of(workflow.sweep)
    tasks = len(plan)
    if parts > tasks:
        later = (len(each.first_tasks()) for each in all_passes(workflow))
        tasks = max(tasks, len(pools(workflow.sweep, plan)), *later)
    if parts > tasks:
        click.echo(
            f"Note: no pass has over {tasks} tasks, so further parts will be idle.", err=True
        )
    if dry_run:
        check_stores(workflow, out, reuse, overwrite=False)
        say(f"# {name}\n{text}" for name, text in scripts.items())
        click.echo("# The second is submitted with --dependency=afterany:<the array job>.")
        return
    require_sbatch()
    prepare(workflow, store, reuse)
    array, final = submission.submit(workflow.text)
    click.echo(f"Submitted array job {array} ({parts} parts) and final job {final}. Logs: {folder}")
