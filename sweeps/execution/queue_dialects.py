"""What differs between SLURM, PBS, SGE and LSF: their headers, and their lists of jobs."""

import getpass
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sweeps.reading.errors import InputError

Setting = Callable[[str], Any]  # from the [cluster] table, or else from the site's jobqueue.yaml

# Variables with which a user's shell filters or reformats what a queue lists and cancels.
FILTERS = re.compile(
    r"SQUEUE_|SCANCEL_|LSB_BJOBS_|LSB_DISPLAY_YEAR|LSB_SHORT_HOSTLIST|PBS_QSTAT_|QSTAT_|"
    r"SGE_LONG_|SGE_QSTAT_"
)


def _as_given(setting: Setting) -> dict[str, Any]:
    return {}


def _sge(setting: Setting) -> dict[str, Any]:
    """dask-jobqueue asks SGE for neither slots nor memory."""
    from dask.utils import parse_bytes

    directives = list(setting("job_extra_directives") or [])
    cores = setting("cores")
    resources = setting("resource_spec") or ""
    requested = " ".join([*directives, resources])
    if cores > 1 and not re.search(r"(^|\s)-pe\s", requested):
        directives.append(f"-pe smp {cores}")
    if not re.search("mem|rss|h_data", requested):  # SGE counts memory by the slot
        memory = f"mem_free={math.ceil(parse_bytes(setting('memory')) / cores / 2**20)}M"
        resources = f"{resources},{memory}".lstrip(",")
    return {"job_extra_directives": directives, "resource_spec": resources or None}


def _lsf(setting: Setting) -> dict[str, Any]:
    """LSF takes [hours:]minutes, and mails the log unless it has a folder."""
    changes = {"log_directory": setting("log_directory") or "."}
    walltime = str(setting("walltime") or "")
    if whole := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", walltime):
        days, hours, minutes, seconds = (int(part or 0) for part in whole.groups())
        total = (24 * days + hours) * 60 + minutes + math.ceil(seconds / 60)
        return changes | {"walltime": f"{total // 60}:{total % 60:02}"}
    if not re.fullmatch(r"((\d+:)?\d+(/\S+)?)?", walltime):
        raise InputError(f'[cluster]: write walltime as "HH:MM:SS", not {walltime!r}')
    return changes


@dataclass(frozen=True)
class Dialect:
    cluster: str  # dask-jobqueue's class
    listing: tuple[str, ...]  # prints a line for each job, which begins with its number
    state_column: int
    waiting: str  # patterns for the state
    ended: str
    translate: Callable[[Setting], dict[str, Any]] = _as_given

    @property
    def list_command(self) -> list[str]:
        return [
            part.format(user=getpass.getuser()) if "{" in part else part for part in self.listing
        ]

    def states(self, printed: str) -> Mapping[str, str]:
        """The state of each job that has not ended, by its number."""
        states = {}
        for columns in map(str.split, printed.splitlines()):
            if len(columns) > self.state_column and (number := re.match(r"\d+", columns[0])):
                state = columns[self.state_column]
                if not re.fullmatch(self.ended, state):
                    states[number[0]] = state
        return states


QUEUES = {
    "slurm": Dialect(
        "SLURMCluster",
        ("squeue", "--noheader", "--all", "--user={user}", "--format=%i %T"),
        state_column=1,
        waiting="PENDING|CONFIGURING|REQUEUE.*",
        ended="COMPLET.*|CANCELLED|FAILED|TIMEOUT",
    ),
    "pbs": Dialect("PBSCluster", ("qstat",), state_column=4, waiting="[QHWT]", ended="[CEF]"),
    "sge": Dialect(
        "SGECluster", ("qstat",), state_column=4, waiting=".*qw", ended="[dE].*", translate=_sge
    ),
    "lsf": Dialect(
        "LSFCluster",
        ("bjobs",),
        state_column=2,
        waiting="PEND|PSUSP|WAIT|PROV",
        ended="DONE|EXIT",
        translate=_lsf,
    ),
}
