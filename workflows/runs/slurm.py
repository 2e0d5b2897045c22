"""A sweep as a SLURM array job, and a final job that finishes and post-processes it."""

import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sweeps.reading.errors import InputError, StoreError

PARTS_SCRIPT = "parts.sh"
FINAL_SCRIPT = "final.sh"
WORKFLOW_COPY = "workflow.toml"
_LOGS = {PARTS_SCRIPT: "part-%A-%a.log", FINAL_SCRIPT: "final-%j.log"}


def _directive(option: str) -> str:
    """SLURM reads these lines itself; quotes keep spaces and # in a value."""
    if not re.fullmatch(r"--[a-z][a-z-]*(=[^\x00-\x1f\"\\]*)?", option):
        raise InputError(
            f"{option!r} cannot be a SLURM option: write --name=value, with no line break, "
            "backslash or double quote"
        )
    name, _, value = option.partition("=")
    plain = re.fullmatch(r"[\w.,:%@/+=-]*", value, re.ASCII)
    return f"#SBATCH {option}" if plain else f'#SBATCH {name}="{value}"'


@dataclass(frozen=True)
class Submission:
    """``folder`` takes the scripts, the logs and a copy of the workflow."""

    folder: Path
    source: str
    out: str
    title: str
    parts: int
    workers: int
    at_once: int | None
    reuse: Sequence[str]
    options: Sequence[str]

    def _script(self, log: str, directives: Sequence[str], tail: str) -> str:
        name = re.sub(r"[^\w.-]+", "_", self.title, flags=re.ASCII).strip("_-")[:40] or "escape"
        usual = [f"--job-name={name}", f"--output={log}", f"--cpus-per-task={self.workers}"]
        # -P keeps a folder of the user's that is called `workflows` from being imported.
        command = [sys.executable, "-P", "-m", "workflows", "run", self.source, "-o", self.out]
        command += [
            "--workers",
            str(self.workers),
            *(word for old in self.reuse for word in ("--reuse", old)),
        ]
        lines = ["#!/bin/sh", *map(_directive, [*usual, *directives, *self.options])]
        return "\n".join([*lines, f"exec {shlex.join(command)}{tail}", ""])

    @property
    def scripts(self) -> Mapping[str, str]:
        array = f"--array=0-{self.parts - 1}" + (f"%{self.at_once}" if self.at_once else "")
        share = f' --part "${{SLURM_ARRAY_TASK_ID}}/{self.parts}"'
        return {
            PARTS_SCRIPT: self._script(_LOGS[PARTS_SCRIPT], [array], share),
            FINAL_SCRIPT: self._script(_LOGS[FINAL_SCRIPT], [], ""),
        }

    def _sbatch(self, *arguments: str) -> str:
        # SLURM expands % in the whole path of a log, the folder included.
        if "%" in str(self.folder):
            log = f"{str(self.folder).replace('%', '%%')}/{_LOGS[arguments[-1]]}"
            arguments = (f"--output={log}", *arguments)
        done = subprocess.run(
            ["sbatch", "--parsable", *arguments], cwd=self.folder, capture_output=True, text=True
        )
        job = re.search(r"^(?:Submitted batch job )?(\d+)(;.*)?$", done.stdout, re.MULTILINE)
        if done.returncode or not job:
            raise InputError(
                f"sbatch refused {arguments[-1]}: {done.stderr.strip() or done.stdout}"
            )
        return job[1]

    def submit(self, workflow_text: str) -> tuple[str, str]:
        """The numbers of the two jobs."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            for name, text in {**self.scripts, WORKFLOW_COPY: workflow_text}.items():
                (self.folder / name).write_text(text, encoding="utf-8")
        except OSError as error:
            raise StoreError(f"cannot write to {self.folder}: {error.strerror}") from error
        array = self._sbatch(PARTS_SCRIPT)
        try:
            # After any outcome: the final job is what picks up a part that ran out of time.
            return array, self._sbatch(f"--dependency=afterany:{array}", FINAL_SCRIPT)
        except InputError as error:
            raise InputError(f"{error}\nThe array job, {array}, was submitted.") from None


def require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise InputError("sbatch is not on the PATH: submit from a login node, or add --dry-run")
