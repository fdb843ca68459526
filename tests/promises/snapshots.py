"""The public interface as it was last recorded.

    python -m tests.promises.snapshots

records what has been added since. It refuses a change that would break a program.
"""

import json
import tempfile
from pathlib import Path

from calibrant.api import openapi
from calibrant.api.app import create_app
from tests.promises import command_surface, http_surface, python_surface, service_surface
from tests.promises.slots import breaks
from tests.support.harness import Harness

FOLDER = Path(__file__).with_name("interface")
_SURFACES = {"python": python_surface, "commands": command_surface, "service": service_surface}
NAMES = ("openapi", *_SURFACES)


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def present(name):
    if name != "openapi":
        return _SURFACES[name].slots()
    with tempfile.TemporaryDirectory() as home, Harness(home) as harness:
        return openapi.document(create_app(harness.service, lambda: None))


def slots_in(name, snapshot):
    return http_surface.slots_of(snapshot) if name == "openapi" else snapshot


def _text(name, snapshot):
    if name == "openapi":
        return json.dumps(snapshot, indent=1) + "\n"
    lines = (f"{json.dumps(key)}: {json.dumps(snapshot[key])}" for key in sorted(snapshot))
    return "{\n" + ",\n".join(lines) + "\n}\n"


def main():
    now = {name: present(name) for name in NAMES}
    faults = [
        fault
        for name in NAMES
        if (FOLDER / f"{name}.json").exists()
        for fault in breaks(slots_in(name, recorded(name)), slots_in(name, now[name]))
    ]
    if faults:
        raise SystemExit("\n".join(["Nothing was recorded. These would break programs:", *faults]))
    FOLDER.mkdir(exist_ok=True)
    for name, snapshot in now.items():
        (FOLDER / f"{name}.json").write_text(_text(name, snapshot), encoding="utf-8")


if __name__ == "__main__":
    main()
