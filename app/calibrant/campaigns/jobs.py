"""A job: all that a launcher needs to know of an attempt."""

import json
from dataclasses import dataclass
from pathlib import Path

from calibrant.campaigns.service import Service
from calibrant.files.inputs import lay_out
from calibrant.files.output import model_of
from calibrant.spec.batch import Batch
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.placeholders import RESERVED, facts, fill
from calibrant.store import tables


@dataclass(frozen=True)
class Job:
    name: str  # the attempt's id
    batch_id: str
    spec: CampaignSpec
    batch: Batch
    home: Path
    run_folder: Path
    folder: Path  # for the attempt's own records
    afresh: bool  # there is nothing in the run's folder to carry on from

    @property
    def command(self) -> list[str]:
        return [fill(word, self._values) for word in model_of(self.spec).command]

    @property
    def environment(self) -> dict[str, str]:
        own = model_of(self.spec).environment or {}
        return {
            **{name: fill(text, self._values) for name, text in own.items()},
            **{f"CALIBRANT_{name.upper()}": str(self._values[name]) for name in RESERVED},
            "CALIBRANT_PARAMETERS": str(self.parameters_file),
        }

    @property
    def parameters_file(self) -> Path:
        return self.folder / "parameters.json"

    @property
    def output_log(self) -> Path:
        return self.folder / "stdout.log"

    @property
    def error_log(self) -> Path:
        return self.folder / "stderr.log"

    def write_inputs(self) -> None:
        """Raises OSError or InvalidInput if a source has gone or the disk is full."""
        lay_out(model_of(self.spec), self.run_folder, self._values, self.afresh, self.home)
        self.parameters_file.write_text(json.dumps(self.batch.parameters) + "\n")

    @property
    def _values(self) -> dict[str, object]:
        batch, folders = self.batch, (str(self.run_folder), model_of(self.spec).directory or "")
        known = facts(batch.first_iteration, batch.last_iteration, batch.seed, *folders)
        return known | self.spec.typed(batch.parameters)


def job_of(service: Service, spec: CampaignSpec, attempt: tables.Attempt) -> Job:
    batch = attempt.batch
    # After the model's own failure, its corrected inputs must reach it. After a loss it carries on.
    was_lost = attempt.number > 1 and is_loss(batch.attempts[attempt.number - 2].exit_code)
    begins_run = batch.first_iteration == 1 and not was_lost
    return Job(
        name=attempt.id,
        batch_id=attempt.batch.id,
        spec=spec,
        batch=as_asked(attempt.batch),
        home=service.home,
        run_folder=service.run_folder(attempt.batch.run),
        folder=service.attempt_folder(attempt),
        afresh=begins_run or spec.continuation != "resume",
    )


def is_loss(exit_code: int | None) -> bool:
    """Whether something outside the model ended it: no code, or SIGHUP, SIGKILL or SIGTERM."""
    return exit_code in (None, 129, 137, 143)


def as_asked(batch: tables.Batch) -> Batch:
    run, span = batch.run, (batch.first_iteration, batch.last_iteration)
    return Batch(batch.number, run.number, run.parameters, *span, run.seed)
