"""Each way to install, in a new environment outside the checkout."""

import json
import os
import sys
from pathlib import Path

import pytest

from tests.deploy.checkout import run
from tests.support.clusters import program
from tests.support.servers import require_root


@pytest.mark.parametrize("source", ["a wheel", "a git URL", "a folder, with no network"])
def test_the_demo_and_the_dashboard_work(source, clone, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    inside, wheels = [], clone / "dist/wheels"
    what = ["--constraint", clone / "deploy/pins.txt"]
    if source == "a wheel":
        what += wheels.glob("calibrant-*.whl")
    elif source == "a git URL":
        what = [f"git+{clone.as_uri()}"]
    else:
        require_root("A network namespace")
        loopback = f'{program("ip")} link set lo up && exec "$@"'
        inside = [program("unshare"), "--net", "sh", "-c", loopback, "sh"]
        what = ["--isolated", "--no-index", "--find-links", wheels.as_uri(), "calibrant"]

    def there(*command):
        return run(*inside, *command, cwd=tmp_path, env=environment)

    programs = tmp_path / "an environment/bin"
    there(sys.executable, "-m", "venv", programs.parent)
    there(programs / "pip", "install", *what)
    result = json.loads(there(programs / "calibrant", "demo", "--json"))
    assert result["stop_reason"] == "calibrated"
    assert (tmp_path / "demo-report.html").exists()
    fetched = there(programs / "python", "-I", Path(__file__).with_name("visit.py")).split()
    assert f"/campaigns/{result['id']}" in fetched
    assert {"/static/dashboard.css", "/static/plotly.min.js"} <= set(fetched)
