"""What a launcher reports of a job."""

from dataclasses import dataclass
from typing import Literal

LossKind = Literal["machine", "killed", "site_time", "own_time", "setup", "disk_full"]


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


def heartbeat_seconds(grace_seconds: float) -> float:
    """How often a job shows that it is alive, and looks whether it has been told to stop."""
    return max(grace_seconds / 4, 0.1)
