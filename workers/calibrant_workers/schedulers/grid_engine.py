"""Jobs under Grid Engine."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from xml.etree import ElementTree

from calibrant.service.batches.jobs import Job, JobStatus, Loss
from calibrant.spec.schedulers.grid_engine import GridEngine
from calibrant_workers.hosts import CommandResult, Refused, SiteError, Unreachable
from calibrant_workers.job_script import Record
from calibrant_workers.schedulers import CheckStep, Scheduler
from calibrant_workers.schedulers.names import PREFIX, by_attempt

# Plain qstat cuts names to ten characters. `-s` overrules a filter in the user's .sge_qstat.
_LIST = 'qstat -xml -s a -u "$(id -un)"'
# qacct reads a file of every job that the site has run, which may take longer than a poll can wait.
_BRIEFLY = "$(command -v timeout >/dev/null && echo timeout 20)"
_TRY_AGAIN = 25  # qsub's exit code at a limit on the number of jobs
_PASSING = re.compile(r"commlib|unable to (contact|send)|failed receiving|timeout|try again", re.I)
_HOPELESS = re.compile(
    r"unknown|invalid|does not exist|is not a|no suitable|denied|no access|no valid|not found"
    r"|rejected|SGE_ROOT",
    re.IGNORECASE,
)


class GridEngineScheduler(Scheduler):
    tools = ("qsub", "qstat", "qdel")

    def submit(self, job: Job) -> str | None:
        # From within its folder, since qsub reads commas, colons and dollars in a path.
        own = "-N", PREFIX + job.name, "-cwd", "-j", "y", "-o", "grid_engine.log", "job.sh"
        done = self._qsub(f"cd {shlex.quote(job.label)} &&", *own)
        job_id = re.search(r"^\d+$", done.output, re.MULTILINE)
        return job_id[0] if job_id else None

    def check(self) -> Iterator[CheckStep]:
        self._qsub("echo true |", "-w", "v")
        yield "ok", "Grid Engine accepts the options, and has a queue that suits them."
        if self.attempt(f"{_BRIEFLY} qacct -d 1").code == 0:
            yield "ok", "Accounting can be read."
        else:
            yield "note", "qacct gives no answer here, so the cause of a lost job may not be known."

    def list_jobs(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        listed = self._listed(jobs)
        return by_attempt((name, self._status(job_id, state)) for name, job_id, state in listed)

    def accounting(
        self, jobs: Sequence[Job], records: Mapping[str, Record]
    ) -> dict[str, JobStatus]:
        days = (datetime.now(UTC) - min(job.created_at for job in jobs)).days + 2
        which = PREFIX + (jobs[0].name if len(jobs) == 1 else "*")
        report = self.attempt(f"""{_BRIEFLY} qacct -o "$(id -un)" -d {days} -j '{which}'""").output
        entries = (
            dict(re.findall(r"^(\w+) +(.*?) *$", entry, re.MULTILINE))
            for entry in re.split(r"^=+$", report, flags=re.MULTILINE)
        )
        found = by_attempt((each["jobname"], _ending(each)) for each in entries if "failed" in each)
        return {job.name: found[job.name] for job in jobs if job.name in found}

    def end(self, jobs: Sequence[Job]) -> None:
        ids = [job_id for _, job_id, _ in self._listed(jobs)]
        if not ids:
            return
        done = self.attempt(f"echo {' '.join(ids)} | xargs qdel")
        # It also fails for a job that has just ended.
        if done.code != 0 and _PASSING.search(done.output + done.errors):
            raise Unreachable(done.error_text)

    def _listed(self, jobs: Sequence[Job]) -> list[tuple[str, str, str]]:
        """The name, id and state of each job."""
        names, text = {PREFIX + job.name for job in jobs}, self.run(_LIST)
        try:
            root = ElementTree.fromstring(text[text.find("<") :])
        except ElementTree.ParseError:
            root = None
        if root is None or root.tag != "job_info":
            raise Unreachable(f"qstat gave no list of Grid Engine's jobs, but {text[:200]!r}.")
        return [
            (name, each.findtext("JB_job_number", ""), each.findtext("state", ""))
            for each in root.iter("job_list")
            if (name := each.findtext("JB_name", "")) in names
        ]

    def _status(self, job_id: str, state: str) -> JobStatus:
        if "E" in state:
            # It would wait for a person to clear its error, and then fail in the same way.
            details = self.attempt(f"qstat -j {shlex.quote(job_id)}").output
            reason = re.search(r"^error reason.*?\]: (?:error: )?(.*)", details, re.MULTILINE)
            how = f"could not be started by Grid Engine ({reason[1] if reason else state})"
            return JobStatus("ended", job_id, loss=Loss("machine", how))
        if "q" in state:
            return JobStatus("queued", job_id, "on hold" if "h" in state else "waiting for a slot")
        if "d" in state:
            # On a node that has died it stays so, and then only its heartbeat tells.
            return JobStatus("missing", job_id, "was deleted in Grid Engine")
        return JobStatus("running", job_id, suspended=bool(set(state) & set("sST")))

    def _qsub(self, before: str, *arguments: str) -> CommandResult:
        options = (self.site.grid_engine or GridEngine()).arguments
        # These overrule what the site's and the user's sge_request files ask for.
        plain = "-terse", "-r", "n", "-b", "n", "-sync", "n", "-S", "/bin/sh", "-C", ""
        done = self.attempt(f"{before} {shlex.join(['qsub', *options, *plain, *arguments])}")
        if done.code == 0:
            return done
        said = CommandResult(done.code, "", done.output + done.errors).error_text
        if done.code == _TRY_AGAIN or _PASSING.search(said):
            raise Unreachable(said)
        raise (Refused if _HOPELESS.search(said) else SiteError)(said)


def _ending(entry: Mapping[str, str]) -> JobStatus:
    job_id, (code, _, failure) = entry.get("jobnumber"), entry["failed"].partition(":")
    if code.strip() == "0":
        # Only its exit record can say how it went, and a network file system may show that late.
        return JobStatus("missing", job_id, "left no exit code, though Grid Engine says it ended")
    limit = re.search(r"h_rt=(\d+)", entry.get("category", ""))
    ran = re.match(r"\d+", entry.get("ru_wallclock", ""))
    # One message covers every kind of limit, so the time that it ran has to tell them apart.
    out_of_time = int(ran[0]) >= int(limit[1]) if limit and ran else "h_rt" in failure
    if out_of_time:
        loss = Loss("site_time", "reached a limit of Grid Engine's on its time or memory")
        if limit:
            loss = Loss("site_time", "reached Grid Engine's time limit")
    elif "limit" in failure:
        loss = Loss("killed", "was killed by Grid Engine for using too much memory")
    elif code.strip() == "100":
        loss = Loss("machine", "was deleted in Grid Engine, or killed on its node")
    else:
        loss = Loss("machine", f"failed in Grid Engine ({failure.strip()})")
    return JobStatus("ended", job_id, loss=loss)
