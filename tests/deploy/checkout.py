"""The files under test, and running the programs that take them."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
# Finds `calibrant` and the validators, even if the environment has not been activated.
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
PASSWORD = 'p@ss/w:rd#?%41 $HOME&[x]"é'


def run(*command, **options):
    """Its standard output, if it succeeds."""
    done = attempt(*command, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def attempt(*command, **options):
    words = list(map(str, command))
    return subprocess.run(words, capture_output=True, text=True, timeout=1800, **options)


def documented(lead):
    """The block of commands that follows these words in the manual."""
    pages = "".join(page.read_text() for page in (ROOT / "docs/how-to").glob("*.md"))
    return pages.split(f"{lead}\n\n```sh\n")[1].partition("```")[0]
