"""What the wheel holds, and what the cheap ways in load."""

import re
import sys
import tomllib
from zipfile import ZipFile

import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.deploy.checkout import ROOT, run
from tools.manual import IN_PACKAGE

SERVICE = {"alembic", "celery", "fastapi", "httpx2", "kombu", "psycopg", "redis", "sqlalchemy"}
SERVICE |= {"calibrant_workers", "sqlite3", "starlette", "uvicorn"}


def test_the_wheel_holds_every_file_of_the_three_packages_the_manual_and_no_other(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    manual = {name for name in held if name.startswith(f"{IN_PACKAGE}/")}
    assert {f"{IN_PACKAGE}/index.html", f"{IN_PACKAGE}/search.json"} <= manual
    assert held - manual == {
        str(path.relative_to(ROOT / top))
        for top in ("app", "workers", "migrations")
        for path in (ROOT / top).rglob("[!.]*")
        if path.is_file()
        and not {"__pycache__", ".calibrant"} & set(path.relative_to(ROOT).parts)
        and not path.is_relative_to(ROOT / "app" / IN_PACKAGE)
    }


def test_the_deploy_files_and_their_page_name_this_version():
    pages = [ROOT / "docs/how-to/deploy.md", ROOT / "docs/how-to/install.md"]
    files = [ROOT / "docker-compose.yml", *pages, *ROOT.glob("deploy/*/*.yaml")]
    named = {v for file in files for v in re.findall(r"calibrant[:-](\d[\w.]*)", file.read_text())}
    assert named == {tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]}


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from calibrant import *", SERVICE),
        (
            "from calibrant.cli import create_app; "
            "create_app([])(['--help'], standalone_mode=False)",
            SERVICE | {"numpy", "pydantic"},
        ),
    ],
    ids=["the library", "--help"],
)
def test_it_loads_nothing_that_it_does_not_need(code, unwanted):
    loaded = run(sys.executable, "-c", f"{code}; import sys; print(*sys.modules)").splitlines()[-1]
    assert not unwanted & set(loaded.split())
