"""A site's launcher: a way to reach its host, joined to a way to start jobs there."""

import shlex
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout

from calibrant.service.batches.jobs import Job, JobStatus, Loss, heartbeat_seconds
from calibrant.spec.site import SiteSpec
from calibrant_workers import job_script
from calibrant_workers.hosts import Host, SiteError, Unreachable
from calibrant_workers.hosts.local import LocalHost
from calibrant_workers.hosts.ssh import SshHost
from calibrant_workers.schedulers import scheduler_of

_FULL_BELOW_KB = 16
_FULL = Loss("disk_full", "ran out of disk space")
_NO_COPY = {
    "gone": Loss("checkpoint", "did not start: its parent run's folder is gone or has changed"),
    "failed": Loss("machine", "did not start: its parent run's folder could not be copied"),
}


class Launcher:
    def __init__(self, site: SiteSpec, home: Path, grace_seconds: float) -> None:
        self.host: Host = SshHost(site, home) if site.host else LocalHost(home)
        self.scheduler = scheduler_of(site, self.host)
        self._home, self._grace_seconds = home, grace_seconds

    def start(self, job: Job) -> str | None:
        """Safe to repeat: inputs are put in place only once, and only one script runs the model."""
        job.folder.mkdir(parents=True, exist_ok=True)
        try:
            # A restart of Postgres frees the site's turn, even in the middle of a long copy.
            with FileLock(job.folder / "preparing", blocking=False):
                if not (ready := job.folder / f"ready-{job.name}").exists():
                    job.write_inputs()
                    pulse, scheduler = heartbeat_seconds(self._grace_seconds), self.scheduler
                    job_script.write_scripts(
                        job, pulse, scheduler.node_setup, scheduler.kills_outright
                    )
                    self.host.send(job)
                    ready.touch()
        except Timeout:
            raise Unreachable("Its inputs are still being put in place.") from None
        return self.scheduler.submit(job)

    def unknown_jobs(self, job: Job) -> list[Job]:
        """Other jobs that have run in its folder, which a database from a backup does not know."""
        names = [path.name.removeprefix("ready-") for path in job.folder.glob("ready-*")]
        if not names or job.name in names or not job_script.records(self.host, [job]):
            return []
        return [replace(job, name=name) for name in names]

    def look(self, jobs: Sequence[Job]) -> tuple[dict[str, JobStatus], str | None]:
        """Each job's state, and why the scheduler could not be asked if it could not."""
        # In this order: a job that was dead before the look for its exit code will never leave one.
        try:
            present, trouble = self.scheduler.list_jobs(jobs), None
        except SiteError as error:
            present, trouble = {job.name: JobStatus("unknown") for job in jobs}, str(error)
        records = job_script.records(self.host, jobs)
        codes = {name: record.exit_code for name, record in records.items()}
        if absent := [j for j in jobs if j.name not in present and codes.get(j.name) != 0]:
            present |= self.scheduler.accounting(absent, records)
        found = {j.name: _combined(present.get(j.name), records.get(j.name), j) for j in jobs}
        if any(each.state == "ended" for each in found.values()) and self._is_full():
            found = {
                n: replace(s, loss=_FULL) if s.state == "ended" else s for n, s in found.items()
            }
        return found, trouble

    def has_output(self, job: Job, ending: JobStatus) -> bool:
        """Whether the worker sees, or has fetched, all that the job's exit record lists."""
        if not ending.written or (job.site.on_worker and not job.foreign):
            return True
        return job_script.has_files(LocalHost(self._home), ending.written)

    def end(self, jobs: Sequence[Job]) -> None:
        if jobs:
            job_script.request_stop(self.host, jobs)
            self.scheduler.end(jobs)

    def remove(self, folder: str) -> None:
        """A folder under the home, and its like on the host. Links are not followed."""
        # Moved first: half of a run's folder would pass for a checkpoint.
        trash = shlex.quote(f"{Path(folder).parent}/.trash")
        move = f"mkdir -p {trash} && mv {shlex.quote(folder)} {trash}/{uuid4().hex}"
        script = f"[ ! -e {shlex.quote(folder)} ] || {{ {move}; }} || exit"
        for host in (self.host, LocalHost(self._home)):
            host.run(f"{script}\n[ ! -e {trash} ] || {{ chmod -R u+w {trash}; rm -rf {trash}; }}")

    def run_to_end(self, job: Job, waiting: Callable[[JobStatus], None] | None = None) -> JobStatus:
        """For a trial, which waits for its job and does not leave it behind."""
        began = seen_at = time.monotonic()
        heartbeat = None
        self.host.forget_refusals()
        try:
            self.start(job)
            while (status := self.look([job])[0][job.name]).state != "ended":
                if status.state != "missing" or status.heartbeat != heartbeat:
                    seen_at, heartbeat = time.monotonic(), status.heartbeat
                elif time.monotonic() - seen_at > self._grace_seconds:
                    return replace(status, loss=Loss("machine", status.remark or "vanished"))
                if waiting is not None:
                    waiting(status)
                shortest = 0.02 if job.site.on_worker else 0.3
                time.sleep(min(max((time.monotonic() - began) / 5, shortest), 10))
            self._fetch_output(job, status)
            return status
        finally:
            with suppress(SiteError):
                self.end([job])

    def _fetch_output(self, job: Job, ending: JobStatus) -> None:
        began = time.monotonic()
        while True:
            self.host.fetch([job], final=True)
            waited = time.monotonic() - began
            if self.has_output(job, ending) or waited >= self._grace_seconds:
                return
            time.sleep(min(0.3 + waited / 5, 10))

    def _is_full(self) -> bool:
        # The folder of campaigns may be a mount of its own.
        report = self.host.attempt("df -Pk campaigns 2>/dev/null || df -Pk .").output.split()
        sizes = [int(word) for word in report if word.isdigit()]
        return len(sizes) >= 3 and sizes[0] > 0 and sizes[2] < _FULL_BELOW_KB


def _combined(seen: JobStatus | None, record: job_script.Record | None, job: Job) -> JobStatus:
    """The exit record decides. The scheduler says only whether one may yet come, or why not."""
    seen = seen or JobStatus("missing")
    if record is None:
        if seen.state == "missing":
            where = "was never started, or its folder has gone"
            return replace(seen, remark=where + " (do the nodes see it?)" * bool(seen.remark))
        return seen
    seen = replace(seen, claimed=True, heartbeat=record.heartbeat, exit_code=record.exit_code)
    if record.disk_full:
        return replace(seen, state="ended", remark=None, loss=_FULL)
    if record.exit_code is None:
        if seen.state == "queued":
            # Its script has run, so it will do nothing when it is started again.
            return replace(seen, state="missing", remark="was requeued, and did not come back")
        return seen
    # A scheduler may yet say that it was not the model's fault.
    if record.exit_code != 0 and job.site.scheduler and seen.state in ("running", "unknown"):
        return seen
    loss = seen.loss if job.site.scheduler else None
    if record.no_copy:
        loss = loss or _NO_COPY[record.no_copy]
    if not record.began and job.site.container:
        causes = "set-up failed, or its " * bool(job.site.setup) + "container did not start"
        loss = loss or Loss("setup", f"did not start: the site's {causes}")
    if not record.began and (job.site.setup or job.site.shell):
        loss = loss or Loss("setup", "did not start: the site's set-up failed")
    seen = replace(seen, disk_bytes=record.disk_bytes, left_running=record.left_running)
    return replace(seen, state="ended", remark=None, loss=loss, written=record.written)
