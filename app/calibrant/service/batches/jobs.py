"""A job: all that a launcher needs to run one attempt, and what it reports back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Literal

from calibrant.model_io.output import keep_earlier_output, model_of
from calibrant.model_io.run_folder import copy_inputs, lay_out, write_templates
from calibrant.service.context import Service
from calibrant.spec.batch import Batch
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.placeholders import RESERVED, as_json, facts, fill
from calibrant.spec.site import SiteSpec
from calibrant.store import tables


@dataclass(frozen=True)
class Job:
    """Paths are on the worker. For a site with a host, `there` gives their like on it."""

    name: str  # the attempt's id
    batch_id: str
    spec: CampaignSpec
    site: SiteSpec
    batch: Batch
    home: Path
    campaign_folder: Path
    run_folder: Path
    folder: Path  # for the attempt's own records
    created_at: datetime
    afresh: bool  # there is nothing in the run's folder to carry on from
    torn: bool = False  # the attempt before did not end well, and may have left half a line
    foreign: bool = False  # it is, or may be, a process of some other machine
    parent_folder: Path | None = None  # in a warm run's first batch: what the job copies
    reads_are_watched: bool = False  # by `check`, so only the model may read its files

    def there(self, path: Path) -> str:
        if self.site.folder is None:
            return str(path)
        return str(self.site.folder / path.relative_to(self.home))

    @property
    def campaign_id(self) -> str:
        return self.campaign_folder.name

    @cached_property
    def label(self) -> str:
        """Its folder, from the home."""
        return str(self.folder.relative_to(self.home))

    @property
    def command(self) -> list[str]:
        return [fill(word, self._values) for word in model_of(self.spec).command]

    @property
    def environment(self) -> dict[str, str]:
        own = model_of(self.spec).environment or {}
        return {
            **{name: fill(text, self._values) for name, text in own.items()},
            **{f"CALIBRANT_{name.upper()}": str(self._values[name]) for name in RESERVED},
            "CALIBRANT_PARAMETERS": self.there(self.parameters_file),
        }

    @property
    def model_copy(self) -> Path:
        """`there` gives where a host keeps the model's directory."""
        return self.campaign_folder / "model"

    @property
    def parameters_file(self) -> Path:
        return self.folder / "parameters.json"

    @property
    def templates_folder(self) -> Path:
        """A warm run's inputs wait here, since its own folder is not made until the job runs."""
        return self.folder / "templates"

    @property
    def copies_folder(self) -> Path:
        """The same, for inputs that may have changed since an earlier campaign."""
        return self.folder / "copies"

    @property
    def output_log(self) -> Path:
        return self.folder / "stdout.log"

    @property
    def error_log(self) -> Path:
        return self.folder / "stderr.log"

    @property
    def clears_run(self) -> bool:
        """Whether a checkpoint in the run's folder would mislead the model."""
        return self.afresh and self.spec.continuation == "resume"

    def write_inputs(self) -> None:
        """Safe to repeat. OSError or InvalidInput if a source has gone or the disk is full."""
        self.folder.mkdir(parents=True, exist_ok=True)
        model, kept = model_of(self.spec), self.folder / "kept"
        if not kept.exists():
            if self.clears_run and self.run_folder.exists():
                self.run_folder.rename(self.folder / "failed-run")
            if self.parent_folder and self.afresh:
                keep_earlier_output(model, self.parent_folder, self.folder, torn=False)
            else:
                keep_earlier_output(model, self.run_folder, self.folder, self.torn)
            kept.touch()
        if self.parent_folder is None:
            lay_out(model, self.run_folder, self._values, self.afresh, self.home)
        else:
            write_templates(model, self.templates_folder, self._values)
            if self.parent_folder.parent != self.campaign_folder:
                copy_inputs(model, self.copies_folder, self.home)
        self.parameters_file.write_text(as_json(self._vector))

    @property
    def _vector(self) -> Mapping[str, object]:
        batch, spec = self.batch, self.spec
        return spec.typed(batch.parameters) if spec.derived or spec.scaling else batch.parameters

    @cached_property
    def _values(self) -> dict[str, object]:
        batch, directory = self.batch, model_of(self.spec).directory or ""
        folders = (
            self.there(self.run_folder),
            self.there(self.model_copy) if self.site.host else directory,
        )
        known = facts(batch.first_iteration, batch.last_iteration, batch.seed, *folders)
        return known | self.spec.typed(batch.parameters)


def job_of(service: Service, spec: CampaignSpec, site: SiteSpec, attempt: tables.Attempt) -> Job:
    batch = attempt.batch
    before = batch.attempts[attempt.number - 2] if attempt.number > 1 else None
    # After the model's own failure, its corrected inputs must reach it. After a loss it carries on.
    earlier = batch.attempts[(batch.restarted_by or 1) - 1 : attempt.number - 1]
    carries_on = any(each.started_at for each in earlier) and earlier[-1].state == "lost"
    asked = replace(as_asked(batch), first_iteration=first_iteration_of(attempt))
    begins_run = asked.first_iteration == 1 or batch.parent is not None
    return Job(
        name=attempt.id,
        batch_id=batch.id,
        spec=spec,
        site=site,
        batch=asked,
        home=service.home,
        campaign_folder=service.campaign_folder(batch.campaign_id),
        run_folder=service.run_folder(batch.run),
        folder=service.attempt_folder(attempt),
        created_at=attempt.created_at,
        afresh=spec.continuation != "resume" or (begins_run and not carries_on),
        parent_folder=service.run_folder(batch.parent) if batch.parent else None,
        torn=before is not None and before.exit_code != 0,
        foreign=site.on_worker and attempt.machine != service.location.machine,
    )


def first_iteration_of(attempt: tables.Attempt) -> int:
    since = attempt.batch.restarted_by
    return 1 if since is not None and attempt.number >= since else attempt.batch.first_iteration


def as_asked(batch: tables.Batch) -> Batch:
    run, span = batch.run, (batch.first_iteration, batch.last_iteration)
    asked = Batch(batch.number, run.number, run.parameters, *span, run.seed)
    if (parent := batch.parent) is None:
        return asked
    is_earlier = parent.campaign_id != batch.campaign_id
    return replace(asked, parent_run_id=parent.number, parent_is_earlier=is_earlier)


LossKind = Literal["machine", "killed", "site_time", "own_time", "setup", "disk_full", "checkpoint"]


@dataclass(frozen=True)
class Loss:
    """Something outside the model ended it. `how` follows the words "the model"."""

    kind: LossKind
    how: str


@dataclass(frozen=True)
class JobStatus:
    """A `missing` job has left no exit record and is nowhere to be seen, which proves nothing yet.

    It is `unknown` when the site could not be asked.
    """

    state: Literal["unknown", "queued", "running", "missing", "ended"]
    job_id: str | None = None
    remark: str | None = None  # why it is queued, or what is odd about a missing one
    exit_code: int | None = None
    loss: Loss | None = None
    claimed: bool = False  # its script has begun
    heartbeat: str | None = None  # changes while it is alive
    disk_bytes: int | None = None  # of its run's folder, at its end
    left_running: bool = False  # the command ended well, but some of its processes had not
    written: tuple[str, ...] = ()  # what its exit record says of its output files
    suspended: bool = False  # it is `running`, but its scheduler has stopped it for now
    given_up: bool = False  # it was not seen to end, and may still have to be stopped


def heartbeat_seconds(grace_seconds: float) -> float:
    """How often a job shows that it is alive, and looks whether it has been told to stop."""
    return max(grace_seconds / 4, 0.1)
