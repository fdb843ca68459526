"""A job: all that a launcher needs to know of an attempt."""

from dataclasses import dataclass
from pathlib import Path

from calibrant.campaigns.service import Service
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.placeholders import fill
from calibrant.store.tables import Attempt


@dataclass(frozen=True)
class Job:
    name: str  # the attempt's id
    batch_id: str
    command: tuple[str, ...]
    parameters: dict[str, float]
    environment: dict[str, str]
    run_folder: Path
    folder: Path  # for the attempt's own records

    @property
    def parameters_file(self) -> Path:
        return self.folder / "parameters.json"

    @property
    def output_log(self) -> Path:
        return self.folder / "stdout.log"

    @property
    def error_log(self) -> Path:
        return self.folder / "stderr.log"


def job_of(service: Service, spec: CampaignSpec, attempt: Attempt) -> Job:
    assert spec.model is not None
    batch, run_folder = attempt.batch, service.run_folder(attempt.batch.run)
    facts = {
        "first_iteration": batch.first_iteration,
        "last_iteration": batch.last_iteration,
        "seed": batch.run.seed,
        "run_dir": run_folder,
        "model_dir": spec.model.directory or "",
    }
    return Job(
        name=attempt.id,
        batch_id=batch.id,
        command=tuple(fill(word, batch.run.parameters | facts) for word in spec.model.command),
        parameters=batch.run.parameters,
        environment={f"CALIBRANT_{name.upper()}": str(value) for name, value in facts.items()},
        run_folder=run_folder,
        folder=service.attempt_folder(attempt),
    )
