"""A crash may follow the seed, and not the parameters. Another seed at the same point tells."""

import re
from collections.abc import Sequence
from contextlib import suppress

from calibrant.errors import InvalidInput
from calibrant.model_io.output import model_of
from calibrant.model_io.run_folder import templates_of
from calibrant.readers.text import tail
from calibrant.service.batches.ingest import forget_unlanded
from calibrant.service.batches.jobs import Job
from calibrant.service.context import Transaction
from calibrant.service.states import transition
from calibrant.spec.batch import small_seed
from calibrant.spec.placeholders import names_in
from calibrant.store.tables import Batch, Campaign

_MOST_SEEDS = 3  # more at one point, once seeds are known to matter
_FAILURES_A_TEST = 4  # while new seeds have not helped
_COMPLAINT = re.compile(
    r"error|invalid|illegal|must|range|too (large|big)|overflow|exceed|bad", re.I
)


def try_another_seed(
    tx: Transaction, campaign: Campaign, job: Job, batch: Batch, batches: Sequence[Batch]
) -> bool:
    """Whether the batch that has just failed is run again, at no cost to the budget."""
    if batch is not batch.run.batches[0] or not _is_worth_a_try(job, batch, batches):
        return False
    run, attempt = batch.run, batch.attempts[-1]
    used = {other.run.seed for other in batches}
    used |= {each.replaced_seed or 0 for other in batches for each in other.attempts}
    attempt.replaced_seed, run.seed = run.seed, small_seed(job.spec.search, used)
    forget_unlanded(tx.session, batch)
    transition(tx, batch, "requeue")
    message = f"Batch {batch.number} failed with the seed {attempt.replaced_seed}."
    tx.event(campaign, "warning", f"{message} Trying the same parameters with {run.seed}.", batch)
    return True


def seed_warning(batch: Batch, batches: Sequence[Batch]) -> str:
    """For a batch that needed another seed, and has landed."""
    failed = _replaced(batch)
    worked = max(other.run.seed for other in batches if other.state == "landed")
    refused = min(seed for other in batches if other.state == "landed" for seed in _replaced(other))
    example = f", for example to {max(worked, 100)}" * (worked < refused)
    return (
        f"Batch {batch.number} failed with the seed {failed[0]} and worked with {batch.run.seed}, "
        "so "
        "the failure follows the seed, and is not held against the parameters. If the model takes "
        f"only small seeds, set search.max_seed{example}."
    )


def _replaced(batch: Batch) -> list[int]:
    return [each.replaced_seed for each in batch.attempts if each.replaced_seed is not None]


def _is_worth_a_try(job: Job, batch: Batch, batches: Sequence[Batch]) -> bool:
    tried = [other for other in batches if other is not batch and _replaced(other)]
    helped = sum(other.state == "landed" for other in tried)
    in_vain = sum(other.state == "failed" for other in tried)
    failed = sum(other.state == "failed" for other in batches)
    if len(_replaced(batch)) >= (_MOST_SEEDS if helped else 1):
        return False
    if in_vain > _MOST_SEEDS * helped + failed // _FAILURES_A_TEST:
        return False
    works = any(other.state == "landed" for other in batches)
    return _blames_the_seed(job) or (works and not job.spec.deterministic and _is_given_a_seed(job))


def _blames_the_seed(job: Job) -> bool:
    lines = f"{tail(job.error_log, 5)}\n{tail(job.output_log, 5)}".splitlines()
    seed = str(job.batch.seed)
    return any(
        ("seed" in line.lower() or seed in re.findall(r"\d{3,}", line)) and _COMPLAINT.search(line)
        for line in lines
    )


def _is_given_a_seed(job: Job) -> bool:
    model = model_of(job.spec)
    if any(names_in(word, ["seed"]) for words in model.words.values() for word in words):
        return True
    with suppress(InvalidInput):
        return any(template.mentions("seed") for template in templates_of(model).values())
    return False
