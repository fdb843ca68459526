"""The shell script around a model, and the records that it leaves in the attempt's folder."""

import shlex
from pathlib import Path

from calibrant.campaigns.jobs import Job

MARKER = "CALIBRANT_ATTEMPT"  # in the environment of every process of a job

_SCRIPT = """\
#!/bin/sh
# Whoever makes `claim` runs the model, so starting this script twice does no harm.
cd {folder} && mkdir claim 2>/dev/null || exit 0
exec </dev/null >{output_log} 2>{error_log}
export {environment}
(cd {run_folder} && exec {command})
echo $? >exit-code.new && mv exit-code.new exit-code
"""


def write_script(job: Job) -> Path:
    """Write the job's files, and return the script that runs it."""
    job.write_inputs()
    script = job.folder / "job.sh"
    text = _SCRIPT.format(
        folder=shlex.quote(str(job.folder)),
        output_log=job.output_log.name,
        error_log=job.error_log.name,
        environment=shlex.join(f"{name}={value}" for name, value in job.environment.items()),
        run_folder=shlex.quote(str(job.run_folder)),
        command=shlex.join(job.command),
    )
    script.write_text(text, encoding="utf-8", errors="surrogateescape")
    return script


def is_claimed(job: Job) -> bool:
    return (job.folder / "claim").exists()


def forestall(job: Job) -> None:
    """Take the claim, so that a script that starts later does nothing."""
    (job.folder / "claim").mkdir(parents=True, exist_ok=True)


def exit_code(job: Job) -> int | None:
    try:
        return int((job.folder / "exit-code").read_text())
    except (FileNotFoundError, ValueError):  # a power cut can leave it empty
        return None
