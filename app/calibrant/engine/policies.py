"""The belief that each `search.policy` stands for."""

from collections.abc import Sequence

from calibrant.engine.evidence import Belief, Run, Sampler, Study
from calibrant.engine.kg_policy import KgBelief
from calibrant.engine.paper.policy import PaperBelief


def believe(
    study: Study, runs: Sequence[Run], sampler: Sampler | None, as_stored: bool = False
) -> Belief | None:
    """None while there is nothing to believe. With `as_stored`, the sampler takes no steps."""
    landed = [run for run in runs if run.iterations]
    if study.search.policy == "paper":
        return PaperBelief(study, runs) if any(not run.age for run in landed) else None
    return KgBelief(study, runs, sampler, as_stored) if landed else None


def kg_belief_of(belief: Belief, study: Study, runs: Sequence[Run]) -> KgBelief:
    """The belief in every metric. The paper's is in the misfit alone, so `kg` supplies one."""
    return belief if isinstance(belief, KgBelief) else KgBelief(study, runs, None)
