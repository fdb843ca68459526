"""The belief that each `search.policy` stands for."""

from collections.abc import Sequence

from calibrant.engine.evidence import Belief, Run, Sampler, Study
from calibrant.engine.kg.policy import KgBelief
from calibrant.engine.kg.surface import Surface
from calibrant.engine.paper.policy import PaperBelief


def believe(study: Study, runs: Sequence[Run], sampler: Sampler | None) -> Belief:
    """At least one of `runs` must have a landed batch."""
    if study.search.policy == "paper":
        return PaperBelief(study, runs)
    return KgBelief(study, runs, sampler)


def surface_of(belief: Belief, study: Study, runs: Sequence[Run]) -> Surface:
    """The belief in every metric. The paper's is in the misfit alone, so `kg` supplies one."""
    return (belief if isinstance(belief, KgBelief) else KgBelief(study, runs, None)).surface
