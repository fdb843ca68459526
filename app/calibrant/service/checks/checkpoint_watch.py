"""Whether a model's second call read the files that its first call wrote, by their access times."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from calibrant.model_io.output import model_of, output_files
from calibrant.service.batches.jobs import Job


@dataclass(frozen=True)
class CheckpointWatch:
    """Plain data, since a check records it. Times are of modification, in nanoseconds."""

    numbered: dict[str, int]  # the output files, if there is one for each iteration
    times: list[int]  # of the files that the first call wrote
    links: list[str] | None  # to those files; None if the file system keeps no access times

    @classmethod
    def begin(cls, first: Job, folder: Path) -> Self:
        model = model_of(first.spec)
        given = {first.run_folder / name for name in model.templates or ()}
        began = first.parameters_file.stat().st_mtime_ns
        files = [
            path for path in first.run_folder.rglob("*") if path.is_file() and path not in given
        ]
        files = [path for path in files if "__pycache__" not in path.parts]
        written = [p for p in files if not p.is_symlink() and p.stat().st_mtime_ns >= began]
        is_numbered = any(output.is_glob for output in model.output)
        numbered = output_files(model, first.run_folder) if is_numbered else []
        return cls(
            {str(path): path.stat().st_mtime_ns for path in numbered},
            [path.stat().st_mtime_ns for path in written],
            _unread_links(written, folder),
        )

    def was_read(self) -> bool | None:
        """None where that cannot be told."""
        if self.links is None:
            return None
        read = [status for status in map(os.stat, self.links) if status.st_atime_ns]
        # A file that was read only after being written again may be mere scratch.
        times = set(self.times)
        as_left = (s.st_mtime_ns in times or s.st_atime_ns <= s.st_mtime_ns for s in read)
        return bool(read) and (any(as_left) or None)

    def has_kept_its_numbered_files(self) -> bool:
        times = ((Path(path), time) for path, time in self.numbered.items())
        return any(path.exists() and path.stat().st_mtime_ns == time for path, time in times)


def _unread_links(files: list[Path], folder: Path) -> list[str] | None:
    shutil.rmtree(folder, ignore_errors=True)  # of a try that was cut short
    folder.mkdir()
    (probe := folder / "probe").write_text("probe")
    links = [folder / str(index) for index in range(len(files))]
    try:
        for path, link in zip(files, links, strict=True):
            os.link(path, link)  # holds the file, should the model replace it
        for link in (probe, *links):
            os.utime(link, ns=(0, link.stat().st_mtime_ns))
        probe.read_text()
    except OSError:
        return None
    return list(map(str, links)) if probe.stat().st_atime_ns else None
