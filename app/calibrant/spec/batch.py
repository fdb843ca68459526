"""A batch: the next stretch of a run's iterations, and the rows that answer it."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.errors import InvalidInput
from calibrant.spec.space import Array

Row = Mapping[str, float | None]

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


def run_seed(campaign_seed: int, run_id: int) -> int:
    """An affine map modulo a prime, so that no two runs share a seed. It is never 0."""
    digest = hashlib.sha256(str(campaign_seed).encode()).digest()
    stride = 1 + int.from_bytes(digest[:8]) % (_SEED_PRIME - 1)
    return 1 + (stride * run_id + int.from_bytes(digest[8:16])) % _SEED_PRIME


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
    given = dict.fromkeys(name for row in rows for name in row)
    if absent := [metric for metric in metrics if metric not in given]:
        raise InvalidInput(
            f'No row has the metric "{absent[0]}" (they have: {", ".join(map(str, given))}). '
            "Add it, with None where it has no value."
        )
    numbered = enumerate(rows, batch.first_iteration)
    return np.array([[_number(row, name, n) for name in metrics] for n, row in numbered])


def _number(row: Row, metric: str, iteration: int) -> float:
    value = row.get(metric)
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInput(
            f'"{metric}" at iteration {iteration} is {value!r}. Give a number, or None.'
        ) from None
    return number if math.isfinite(number) else math.nan
