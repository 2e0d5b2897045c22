"""Keeping a number of worker jobs in a queue, and stopping with the cause if that cannot work.

Dask's own `adapt` never replaces a job of several processes (dask/distributed#9102), and knows
nothing of one that dies before it connects. So the jobs are counted here.
"""

import os
import re
import shlex
import subprocess
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from sweeps.execution.clusters import signals_held
from sweeps.execution.queue_dialects import FILTERS, Dialect
from sweeps.execution.runner import Notices
from sweeps.reading.errors import InputError, StoreError

# All in seconds.
BACK_OFF = (1.0, 2.0, 4.0, 8.0, 16.0)  # after each setback in a row
_SLOW_RETRY = 60.0  # from then on, while other jobs do the work
_COMMAND_TIMEOUT = 120.0
_POLL = (1.0, 30.0)  # the queue is asked less often the longer nothing changes
_LISTING_LAG = 3.0  # a new job may not be listed yet
_WORKER_RESTART = 20.0  # a job's nanny may still bring back a worker that died
_LONGEST_BLIND = 600.0  # with no worker, and no answer from the queue

_SPARE_JOBS = 2  # that may end in vain, beyond the number that was asked for


class _QueueError(Exception):
    """A command failed. The text is the queue's own."""


def _ask(command: list[str], script: str | None = None) -> str:
    try:
        # In a session of its own, so that Ctrl-C cannot lose the number of a new job.
        done = subprocess.run(
            command,
            input=script or "",
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_TIMEOUT,
            start_new_session=True,
            env={name: value for name, value in os.environ.items() if not FILTERS.match(name)},
        )
    except subprocess.TimeoutExpired:
        raise _QueueError(f"{command[0]} gave no answer in {_COMMAND_TIMEOUT:g} s") from None
    except OSError as error:
        raise _QueueError(f"{command[0]}: {error.strerror}") from None
    words = " ".join(f"{done.stderr} {done.stdout}".split())
    if done.returncode and "No unfinished job" not in words:  # LSF's empty list
        raise _QueueError(f"{command[0]} says: {words[:500] or f'exit code {done.returncode}'}")
    return done.stdout


@dataclass
class _Job:
    name: str
    number: str
    submitted: float
    last_worker: float | None = None  # when one of its workers was last seen


@dataclass
class JobPool:
    """``template`` makes dask-jobqueue's job of a given name, which holds the script."""

    wanted: int
    dialect: Dialect
    template: Callable[[str], Any]
    _jobs: list[_Job] = field(default_factory=list)
    _names: "count[int]" = field(default_factory=count)
    _notices: Notices = field(default_factory=Notices)
    _states: Mapping[str, str] = field(default_factory=dict)
    _blind: str = ""  # why the queue could not be asked
    _listed: float = field(default_factory=time.monotonic)
    _changed: float = field(default_factory=time.monotonic)
    _next_poll: float = 0.0
    _next_submission: float = 0.0
    _refusals: int = 0
    _in_vain: int = 0  # jobs that have ended since a task was last finished
    _finished: int = 0

    def start(self) -> None:
        try:
            self._fill()
        except _QueueError as error:
            if not self._jobs:
                raise InputError(f"[cluster]: the jobs could not be submitted: {error}") from None

    def cancel(self) -> None:
        self._cancel(self._jobs)
        self._jobs = []

    def _cancel(self, jobs: list[_Job]) -> None:
        if jobs:
            with suppress(_QueueError):  # some may have ended
                _ask([*shlex.split(self.template("").cancel_command), *(j.number for j in jobs)])

    def _fill(self) -> None:
        while len(self._jobs) < self.wanted:
            job = self.template(f"job{next(self._names)}")
            command = shlex.split(job.submit_command)
            piped = getattr(job, "use_stdin", False)
            with signals_held(), nullcontext() if piped else job.job_file() as script:
                printed = (
                    _ask(command, job.job_script()) if piped else _ask([*command, str(script)])
                )
                if not (job_id := re.search(job.job_id_regexp, printed)):
                    raise _QueueError(f"{command[0]} named no job: {printed.strip()[:500]}")
                self._jobs.append(_Job(job.name, job_id["job_id"], time.monotonic()))
            self._refusals = 0
            self._changed = time.monotonic()

    def watch(self, workers: Collection[str], finished: int) -> None:
        """Call this every second or so, with the workers' names and a count of finished tasks."""
        now = time.monotonic()
        if finished != self._finished:
            self._finished = finished
            self._in_vain = 0
        present = {name.partition("-")[0] for name in workers}
        for job in self._jobs:
            if job.name in present:
                job.last_worker = self._changed = now
        absent = [job for job in self._jobs if job.name not in present]
        if absent and now >= self._next_poll:
            self._poll(now if workers else self._listed)
        for job in filter(self._has_ended, absent):
            self._retire(job, idle=not workers)
        if len(self._jobs) < self.wanted and now >= self._next_submission:
            self._replace()
        self._notices.waiting(None if workers or not self._jobs else self._why_idle())

    def _poll(self, last_news: float) -> None:
        now = time.monotonic()
        try:
            self._states = self.dialect.states(_ask(self.dialect.list_command))
            self._blind = ""
            self._listed = now
        except _QueueError as error:
            self._blind = str(error)
            if now - max(last_news, self._changed) > _LONGEST_BLIND:
                raise StoreError(
                    f"no worker has connected, and the queue cannot be asked why: {error}"
                ) from None
        oldest = min(job.submitted for job in self._jobs)
        self._next_poll = time.monotonic() + min(max((now - oldest) / 10, _POLL[0]), _POLL[1])

    def _has_ended(self, job: _Job) -> bool:
        if job.last_worker and time.monotonic() - job.last_worker > _WORKER_RESTART:
            return True
        known = not self._blind and self._listed > max(
            job.submitted + _LISTING_LAG, job.last_worker or 0
        )
        return known and job.number not in self._states

    def _retire(self, job: _Job, *, idle: bool) -> None:
        self._cancel([job])  # it may linger in an error state, or without workers
        self._jobs.remove(job)
        self._in_vain += 1
        if job.last_worker:
            fate = f"job {job.number} has ended"
            advice = "No task was finished: raise walltime or memory. "
        else:
            fate = f"job {job.number} ended before its workers connected"
            advice = ""
            self._delay(self._in_vain)
        if idle and self._in_vain >= self.wanted * (2 if job.last_worker else 1) + _SPARE_JOBS:
            raise StoreError(
                f"{fate}, like the {self._in_vain - 1} before it. {advice}{self._log(job)}"
            )
        log = "" if job.last_worker else f" {self._log(job)}"
        self._notices.say(f"The queue's {fate}; submitting another.{log}")

    def _delay(self, setbacks: int) -> float:
        pause = BACK_OFF[setbacks - 1] if setbacks <= len(BACK_OFF) else _SLOW_RETRY
        self._next_submission = time.monotonic() + (
            pause if self._jobs else min(pause, BACK_OFF[-1])
        )
        return pause

    def _replace(self) -> None:
        try:
            self._fill()
        except _QueueError as error:
            self._refusals += 1
            if self._refusals > len(BACK_OFF) and not self._jobs:
                raise StoreError(
                    f"no job is left, and the queue has refused {self._refusals} new ones: {error}"
                ) from None
            self._notices.say(
                f"A job was refused; trying again in {self._delay(self._refusals):g} s. {error}"
            )

    def _why_idle(self) -> str:
        if self._blind:
            return f"Waiting for workers. The queue cannot be asked about them: {self._blind}"
        states = [self._states.get(job.number) for job in self._jobs]
        queued = sum(
            not state or bool(re.fullmatch(self.dialect.waiting, state)) for state in states
        )
        return (
            f"Waiting for workers: {queued} jobs are queued, and {len(states) - queued} have "
            f"started but not connected (job {self._jobs[0].number} is the first)."
        )

    def _log(self, job: _Job) -> str:
        folder = Path(self.template(job.name).log_directory or ".").resolve()
        with suppress(OSError):
            logs = [
                path
                for path in folder.glob(f"*{job.number}*")
                if re.search(rf"(-|\.[eo]|^){job.number}(\.(.*\.)?(out|err|ER|OU))?$", path.name)
            ]
            if logs:
                log = max(logs, key=lambda path: path.stat().st_size)
                last = log.read_bytes()[-300:].decode(errors="replace").strip().splitlines()[-1:]
                return f"See its log, {log}" + (f", which ends: {last[0]}" if last else ".")
        return f"Look for its log in {folder}, or set log_directory in [cluster]."
