"""What the models say that they did. The service never sees this file."""

import threading
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Call:
    """One start of the model."""

    attempt: str
    campaign: int
    batch: int
    tries: int  # the attempt's number
    scheduler: str
    job_id: str
    resumes: bool
    seed: int
    x: float
    first: int
    last: int
    checkpoint: tuple[int, str]  # the iterations that it found done, and the last value of those
    folder: Path
    lines: list[int]  # its places in the ledger, which order it against other calls
    rows: dict[int, tuple[float, ...]] = field(default_factory=dict)
    ending: str | None = None  # "end", or "refused" if the disk took no more

    def __str__(self):
        return f"campaign {self.campaign}, batch {self.batch}, attempt {self.tries}"


class Ledger:
    def __init__(self, path):
        self.path, self._calls, self._guard = path, {}, threading.Lock()
        self._offset = 0
        path.touch()

    def calls(self):
        """So far, in the order of their starts."""
        with self._guard, self.path.open("rb") as file:
            file.seek(self._offset)
            while (line := file.readline()).endswith(b"\n"):
                self._take(*line.decode().split())
                self._offset += len(line)
            return list(self._calls.values())

    def _take(self, what, attempt, process, *words):
        if what == "start":
            campaign, batch, tries, job, continuation, *words = words
            seed, x, first, last, done, value, *folder = words
            self._calls[attempt, process] = Call(
                attempt,
                *map(int, (campaign, batch, tries)),
                *job.split(":"),
                continuation == "resume",
                int(seed),
                float(x),
                int(first),
                int(last),
                (int(done), value),
                Path(" ".join(folder)),
                [],
            )
        call = self._calls[attempt, process]
        call.lines.append(self._offset)
        if what == "row":
            call.rows[int(words[0])] = tuple(map(float, words[1:]))
        elif what != "start":
            call.ending = what
