"""The belief of the moment, and the sampler state that one belief hands to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from calibrant.engine.evidence import RunData, Sampler, Study
from calibrant.engine.policies import PolicyBelief, believe

_CARRY_ON = "carry_on_from"


@dataclass
class SamplerState:
    """The belief is a function of the runs and of `inherited`.

    Only a choice hands a sampler on, so looking at the belief never changes what comes next.
    """

    inherited: Sampler | None = None
    handed_on: Sampler | None = None
    stored: Sampler | None = None  # the belief's own draws, to be taken as they are
    _cached: PolicyBelief | None = field(default=None, init=False)

    @classmethod
    def restore(cls, sampler: Sampler | None, as_stored: bool) -> "SamplerState":
        own = {key: value for key, value in (sampler or {}).items() if key != _CARRY_ON} or None
        return cls((sampler or {}).get(_CARRY_ON, own), stored=own if as_stored else None)

    @property
    def next_start(self) -> Sampler | None:
        return self.handed_on or self.inherited

    def belief(self, study: Study, runs: Callable[[], Sequence[RunData]]) -> PolicyBelief | None:
        if self._cached is None:
            start = self.stored or self.inherited
            self._cached = believe(study, runs(), start, as_stored=self.stored is not None)
        return self._cached

    def to_store(self, belief: PolicyBelief | None) -> Sampler | None:
        """The belief's own state, and beside it where to carry on from if that differs."""
        if belief is None or belief.sampler is None or belief.sampler == self.next_start:
            return self.next_start
        return belief.sampler | {_CARRY_ON: self.next_start}

    def reconsider(self) -> None:
        """Other runs count now."""
        self.stored = self._cached = None

    def move_on(self) -> None:
        """A batch has landed or failed."""
        self.inherited, self.handed_on = self.next_start, None
        self.reconsider()
