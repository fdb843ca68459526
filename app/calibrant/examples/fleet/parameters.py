"""The bonuses and penalties that an analyst tunes until the model behaves as the fleet did."""

import math
from dataclasses import asdict, dataclass, field


@dataclass(frozen=True)
class Parameters:
    """All in dollars. They steer the dispatcher and are never paid."""

    solo_bonus: float = field(default=1000.0, metadata={"help": "for getting a solo driver home"})
    team_bonus: float = field(default=1500.0, metadata={"help": "for getting a team home"})
    ic_bonus: float = field(
        default=1000.0, metadata={"help": "for getting an independent contractor home"}
    )
    team_haul_bonus: float = field(
        default=0.2, metadata={"help": "a mile by which a team's load is longer than 600 miles"}
    )
    empty_penalty: float = field(
        default=0.3, metadata={"help": "an empty mile, on top of what the mile costs"}
    )
    late_penalty: float = field(
        default=20.0, metadata={"help": "an hour by which a pickup or delivery is planned late"}
    )

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not math.isfinite(value) or value < 0:
                raise ValueError(f"{name} must be a finite number, zero or more, not {value}.")
