"""A batch: the next stretch of a run's iterations, and the rows that answer it."""

import hashlib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.errors import InvalidInput
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier import Earlier
from calibrant.spec.search import MOST_BATCHES
from calibrant.spec.space import Array

Row = Mapping[str, float | None]

OWN_RUN = "A run at a vector of your own."

_SEED_PRIME = 2_147_483_629  # the largest prime below 2³¹ - 1


@dataclass(frozen=True)
class Batch:
    """Iterations count from 1 and include both ends. Batches and runs are numbered from 1."""

    id: int
    run_id: int
    parameters: dict[str, float]
    first_iteration: int
    last_iteration: int
    seed: int
    reason: str = ""

    @property
    def iterations(self) -> int:
        return self.last_iteration - self.first_iteration + 1


def first_batch(
    spec: CampaignSpec,
    batch_id: int,
    run_id: int,
    parameters: Mapping[str, float],
    reason: str,
    earlier: Earlier | None = None,
) -> Batch:
    seed = run_seed(spec.search.seed, run_id, earlier.seeds if earlier else ())
    return Batch(batch_id, run_id, dict(parameters), 1, spec.batch_length, seed, reason)


def check_batches(spec: CampaignSpec, batches: int) -> int:
    """The length that was asked of a verification."""
    if isinstance(batches, bool) or batches not in range(1, MOST_BATCHES + 1):
        raise InvalidInput(
            f"batches: give a whole number from 1 to {MOST_BATCHES}, not {batches!r}."
        )
    if batches > 1 and spec.continuation == "none":
        raise InvalidInput("batches: this model gives one result a run. Verify again for another.")
    return int(batches)


def run_seed(campaign_seed: int, run_id: int, taken: Collection[int] = ()) -> int:
    """An affine map modulo a prime, so that no two runs share a seed. It is never 0.

    The seeds of earlier work are skipped: they would repeat its noise as if it were news.
    """
    digest = hashlib.sha256(str(campaign_seed).encode()).digest()
    stride = 1 + int.from_bytes(digest[:8]) % (_SEED_PRIME - 1)
    offset, inverse = int.from_bytes(digest[8:16]), pow(stride, -1, _SEED_PRIME)
    places = {(seed - 1 - offset) * inverse % _SEED_PRIME for seed in taken}
    place = run_id
    for skipped in sorted(places):
        place += 0 < skipped <= place
    return 1 + (stride * place + offset) % _SEED_PRIME


def tabulate(batch: Batch, rows: Iterable[Row], metrics: Sequence[str]) -> Array:
    """The rows as an (iterations, metrics) array, with NaN for what is missing."""
    rows = list(rows)
    if not all(isinstance(row, Mapping) for row in rows):
        raise InvalidInput("Give a list of rows, each a {metric: value} mapping.")
    if len(rows) != batch.iterations:
        raise InvalidInput(
            f"Batch {batch.id} is iterations {batch.first_iteration} to {batch.last_iteration}, "
            f"so it needs {batch.iterations} rows, not {len(rows)}."
        )
    check_metrics(rows, metrics, "None")
    numbered = enumerate(rows, batch.first_iteration)
    return np.array([[_number(row, name, n) for name in metrics] for n, row in numbered])


def check_metrics(rows: Sequence[Row], metrics: Sequence[str], nothing: str) -> None:
    """`nothing` is how the sender spells a missing value."""
    given = list(dict.fromkeys(name for row in rows for name in row))
    if rows and (absent := [metric for metric in metrics if metric not in given]):
        raise InvalidInput(
            f'No row has the metric "{absent[0]}" (they have: {", ".join(map(str, given[:20]))}). '
            f"Add it, with {nothing} where it has no value. Nothing was stored."
        )


def _number(row: Row, metric: str, iteration: int) -> float:
    value = row.get(metric)
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInput(
            f'"{metric}" at iteration {iteration} is {value!r}. Give a number, or None.'
        ) from None
    return number if math.isfinite(number) else math.nan
