"""What an attempt was asked for, where its output is, and what has been read of it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from calibrant.files.counter import Counter
from calibrant.spec.output import Output

Values = dict[str, float | None]
Cursor = dict[str, Any]  # plain data: where the last poll stopped in one output


@dataclass(frozen=True)
class Expected:
    first_iteration: int
    last_iteration: int
    run_folder: Path
    attempt_folder: Path
    resumes: bool = False
    is_retry: bool = False
    # To read an attempt that others have followed: the folder of the next one.
    next_attempt_folder: Path | None = None

    @property
    def holds_start(self) -> bool:
        """Whether the output is sure to begin at the run's first iteration."""
        return self.first_iteration == 1 and not (self.is_retry and self.resumes)

    def path(self, output: Output) -> Path:
        if output.file is None:
            return self.attempt_folder / f"{output.stream}.log"
        return self.run_folder / output.file


def found_before(attempt_folder: Path) -> Path:
    """Where an attempt keeps the run's output files as it found them."""
    return attempt_folder / "before"


@dataclass(frozen=True)
class Series:
    """What one output holds of an attempt."""

    source: str
    names: list[str] = field(default_factory=list)
    columns: set[str] = field(default_factory=set)  # of those wanted
    rows: dict[int, Values] = field(default_factory=dict)  # by iteration, then by column
    counter: Counter | None = None
    cursor: Cursor | None = None
