"""A calibration as it stands: all that its explanations and pictures are built from."""

from collections.abc import Sequence
from dataclasses import dataclass

from calibrant.engine.arrays import Array
from calibrant.engine.evidence import Belief, Run, Study
from calibrant.engine.optima import Optima
from calibrant.engine.posterior import Posterior
from calibrant.spec.campaign import CampaignSpec


@dataclass(frozen=True)
class View:
    """A metric's value is its aim plus its width times its miss. `at_least` widths are negative."""

    spec: CampaignSpec
    study: Study
    runs: Sequence[Run]
    run_ids: Sequence[int | None]  # None for a run of earlier work
    belief: Belief  # the policy's own
    posterior: Posterior  # the `kg` belief in every metric, whatever the policy
    optima: Optima
    aims: Array
    widths: Array
