"""Builds docs/ into the site that the dashboard serves at /manual.

`make docs` runs this file. Hatch also loads it as a build hook, so that a wheel holds the site and
an installed Calibrant needs no site generator.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parents[1]
IN_PACKAGE = "calibrant/dashboard/manual"

_INLINE_SCRIPT = re.compile(r"<script>(.*?)</script>", re.DOTALL)


def build(site: Path, *, strict: bool, source: Path = ROOT) -> None:
    """With `strict`, a broken link to a page or a heading is an error."""
    # In a copy, since Zensical writes its cache and its output beside its configuration.
    with TemporaryDirectory() as folder:
        shutil.copytree(source / "docs", Path(folder, "docs"))
        shutil.copy(source / "zensical.toml", folder)
        command = [sys.executable, "-m", "zensical", "build", *["--strict"] * strict]
        subprocess.run(command, cwd=folder, check=True)
        built = Path(folder, "site")
        (built / "404.html").unlink()  # the dashboard has its own
        for page in built.rglob("*.html"):
            _move_scripts_to_files(page, built / "assets/javascripts")
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(built, site)


def _move_scripts_to_files(page: Path, folder: Path) -> None:
    """The dashboard's content security policy refuses inline scripts."""

    def moved(script: re.Match[str]) -> str:
        code = script[1].encode()
        file = folder / f"inline.{hashlib.sha256(code).hexdigest()[:8]}.js"
        file.write_bytes(code)
        return f'<script src="{os.path.relpath(file, page.parent)}"></script>'

    page.write_text(_INLINE_SCRIPT.sub(moved, page.read_text(encoding="utf-8")), encoding="utf-8")


class ManualHook(BuildHookInterface[Any]):
    """Not strict: a broken link should fail CI, and not someone's installation."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            build(ROOT / "app" / IN_PACKAGE, strict=False)
        else:
            self._folder = TemporaryDirectory()  # lasts until the wheel has been written
            build(Path(self._folder.name), strict=False)
            build_data["force_include"][self._folder.name] = IN_PACKAGE


if __name__ == "__main__":
    build(ROOT / "app" / IN_PACKAGE, strict=True)
