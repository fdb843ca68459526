"""A calibration whose history is kept elsewhere: what the service needs beyond the library."""

from collections.abc import Iterable, Mapping
from typing import Any

from calibrant.answers.view import View
from calibrant.calibration.believing import Believer
from calibrant.calibration.core import Calibration
from calibrant.engine.evidence import Sampler
from calibrant.spec.batch import Batch
from calibrant.spec.outcomes import Outcome


class StoredCalibration(Calibration):
    @classmethod
    def restore(
        cls,
        spec: Mapping[str, Any],
        outcomes: Iterable[Outcome],
        sampler: Sampler | None,
        *,
        earlier: Mapping[str, Any] | None = None,
        set_aside: Iterable[int] = (),
        as_stored: bool = False,
    ) -> "StoredCalibration":
        """With `as_stored`, the belief is the one that `sampler` was taken from, not the next."""
        calibration = cls(spec, earlier)
        calibration._history.restore(outcomes, set_aside)
        calibration._believer = Believer.restore(sampler, as_stored)
        return calibration

    @property
    def sampler(self) -> Sampler | None:
        """What `restore` needs to carry on from this moment, or to rebuild its very belief."""
        return self._believer.to_store(self._belief())

    def view(self) -> View | None:
        """For `calibrant.answers`; None while `best` is."""
        return self._view()

    def prediction_of(self, batch: Batch) -> dict[str, Any] | None:
        """What a verification is expected to show."""
        return self._history.outcomes[batch.id - 1].prediction
