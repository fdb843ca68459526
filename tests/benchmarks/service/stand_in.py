"""More jobs than one machine can run: a stand-in for Slurm, and copies of running campaigns."""

import hashlib
import os
import subprocess

from calibrant.store.tables import Attempt, Batch, Campaign, Decision, Event, Iteration, Run

_COMMANDS = {
    "sbatch": """
for word; do case $word in --job-name=*) name=${word#*=} ;; --chdir=*) cd "${word#*=}" ;; esac; done
setsid sh "$word" >slurm.log 2>&1 &
echo "$name|$!|RUNNING|None" >>"$queue"
echo $!
""",
    "squeue": 'echo >>"$queue.asked"; cat "$queue"',
    "sacct": "exit 1",
    "scancel": "exit 1",
}
_IDS = {"id", "campaign_id", "run_id", "batch_id", "attempt_id", "request_key"}


class StandIn:
    """`sbatch` starts a job at once, and `squeue` lists every job as running, copies included."""

    def __init__(self, folder):
        (programs := folder / "bin").mkdir()
        self._queue = folder / "queue"
        self._queue.touch()
        for name, body in _COMMANDS.items():
            (programs / name).write_text(f"#!/bin/sh\nqueue='{self._queue}'\n{body}\n")
            (programs / name).chmod(0o755)
        os.environ["PATH"] = f"{programs}:{os.environ['PATH']}"

    def calls(self, program):
        return len(self._queue.with_suffix(".asked").read_text()) if program == "squeue" else 0

    def copy_campaigns(self, database, home, copies):
        """Their rows under other ids, and their folders as hard links, so their logs grow too."""
        campaigns = [each for (each,) in database.execute("SELECT id FROM campaigns")]
        jobs = database.execute("SELECT id, job_id FROM attempts").fetchall()
        for copy in range(copies):
            for each in campaigns:
                command = ["cp", "--archive", "--link", each, _copied(each, copy)]
                subprocess.run(command, cwd=home / "campaigns", check=True)
            with self._queue.open("a") as queue:
                queue.writelines(
                    f"calibrant-{_copied(a, copy)}|{n}|RUNNING|None\n" for a, n in jobs
                )
        with database.transaction():
            for table in (Campaign, Decision, Run, Batch, Attempt, Iteration, Event):
                names = [c.name for c in table.__table__.c if c is not _serial(table)]
                values = (f"md5({name} || copy)" if name in _IDS else name for name in names)
                database.execute(
                    f"INSERT INTO {table.__tablename__} ({', '.join(names)}) "
                    f"SELECT {', '.join(values)} "
                    f"FROM {table.__tablename__}, generate_series(0, {copies - 1}) AS copy"
                )
        database.execute("ANALYZE")  # as autovacuum would have by now


def _serial(table):
    return table.__table__.autoincrement_column


def _copied(name, copy):
    return hashlib.md5(f"{name}{copy}".encode()).hexdigest()
