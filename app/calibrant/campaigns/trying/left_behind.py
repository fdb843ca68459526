"""Seeing whether a model's second call uses what its first left in the run's folder."""

import os
from pathlib import Path

from calibrant.campaigns.batches.jobs import Job
from calibrant.files.output import model_of, output_files


class LeftBehind:
    """The files that a first call wrote, watched for reads by their access times."""

    def __init__(self, first: Job, links: Path) -> None:
        model = model_of(first.spec)
        given = {first.run_folder / name for name in model.templates or ()}
        began = first.parameters_file.stat().st_mtime_ns
        files = [
            path for path in first.run_folder.rglob("*") if path.is_file() and path not in given
        ]
        files = [path for path in files if "__pycache__" not in path.parts]
        written = [p for p in files if not p.is_symlink() and p.stat().st_mtime_ns >= began]
        self._numbered = {}
        if any(output.is_glob for output in model.output):
            self._numbered = {
                p: p.stat().st_mtime_ns for p in output_files(model, first.run_folder)
            }
        self._times = {path.stat().st_mtime_ns for path in written}
        links.mkdir()
        (probe := links / "probe").write_text("probe")
        self._links: list[Path] | None = [links / str(index) for index in range(len(written))]
        try:
            for path, link in zip(written, self._links, strict=True):
                os.link(path, link)  # holds the file, should the model replace it
            for link in (probe, *self._links):
                os.utime(link, ns=(0, link.stat().st_mtime_ns))
            probe.read_text()
        except OSError:
            self._links = None
        if not probe.stat().st_atime_ns:
            self._links = None

    def was_read(self) -> bool | None:
        """None where that cannot be told."""
        if self._links is None:
            return None
        read = [status for status in map(Path.stat, self._links) if status.st_atime_ns]
        # A file that was read only after being written again may be mere scratch.
        as_left = (s.st_mtime_ns in self._times or s.st_atime_ns <= s.st_mtime_ns for s in read)
        return bool(read) and (any(as_left) or None)

    def has_kept_its_numbered_files(self) -> bool:
        times = self._numbered.items()
        return any(path.exists() and path.stat().st_mtime_ns == time for path, time in times)
