"""A scheduler knows a job by its attempt's name, which is stored before the job is submitted."""

from collections.abc import Iterable

from calibrant.service.batches.jobs import JobStatus

PREFIX = "calibrant-"

# Where a name has two jobs, the one that lost the claim has done nothing and ended.
_PRECEDENCE = ("missing", "ended", "queued", "running")


def by_attempt(found: Iterable[tuple[str, JobStatus]]) -> dict[str, JobStatus]:
    """From the names that the scheduler gives. Other people's jobs are left out."""
    own = ((name.removeprefix(PREFIX), seen) for name, seen in found if name.startswith(PREFIX))
    return dict(sorted(own, key=lambda pair: _PRECEDENCE.index(pair[1].state)))
