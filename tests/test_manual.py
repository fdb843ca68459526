"""The manual's links lead somewhere, its reference matches the code, and its examples work."""

import json
import os
import re
import shlex
import shutil
import tomllib

import pytest
from typer.main import get_command

from calibrant.cli.commands import create_app
from calibrant.settings import Settings
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.site import SiteSpec
from tests.deploy.checkout import PATH, ROOT, run
from tests.support.cli import Commands
from tests.support.servers import require
from tools import reference

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
GENERATED = reference.pages()


def text(page):
    return (DOCS / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for file, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            assert not heading or heading in anchors(target), (page, file, heading)


def test_the_sites_menu_lists_every_page():
    listed = re.findall(r'"([\w/-]+\.md)"', text(ROOT / "zensical.toml"))
    assert sorted(listed) == sorted(str(page.relative_to(DOCS)) for page in DOCS.rglob("*.md"))


def test_every_page_that_the_code_names_exists():
    sources = [ROOT / "docker-compose.yml", *(ROOT / "deploy").rglob("*.*")]
    sources += [*ROOT.glob("app/**/*.py"), *ROOT.glob("app/**/templates/**/*.html")]
    named = set()
    for source in map(text, sources):
        named |= set(re.findall(r"docs/([\w/-]+)\.md(?:#([\w-]+))?", source))
        named |= set(re.findall(r"/manual/([\w/-]+)\.html(?:#([\w-]+))?", source))
    assert named
    for page, heading in named:
        assert heading in {"", *anchors(f"{page}.md")}, (page, heading)


@pytest.mark.parametrize("name", GENERATED)
def test_the_reference_matches_the_code(name):
    assert text(reference.FOLDER / name) == GENERATED[name], "Run `make reference`."


def test_every_setting_is_described():
    described = re.findall(r"^\| `CALIBRANT_(\w+)`", text("reference/settings.md"), re.MULTILINE)
    assert {name.upper() for name in Settings.model_fields} <= set(described)


def test_every_command_and_option_that_is_shown_exists():
    program = get_command(create_app())
    shown = r"(?:^|^\$ |`|\$\()calibrant ([a-z][^`#)|&\n]*)"
    lines = [line for page in PAGES for line in re.findall(shown, text(page), re.MULTILINE)]
    assert len(lines) > 100
    for line in lines:
        command, words = program, shlex.split(line)
        while hasattr(command, "commands") and words:
            assert words[0] in command.commands, line
            command = command.commands[words.pop(0)]
        known = {name for each in command.params for name in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known, line


def completed(part):
    """A campaign around some of its tables."""
    names = {"share_car", "share_bus", "k_clay", "k_sand"} if "constraints" in part else set()
    campaign = {
        "parameters": {name: {"low": 0, "high": 1} for name in names or ["x"]},
        "targets": {"y": {"value": 1, "tolerance": 1}},
    } | part
    for target in campaign["targets"].values():
        if "observed" in target:
            target["observed"] = {"2019-06-01": 1.0, "2020-06-01": 2.0}
    return campaign | {"model": {"command": ["model"], "output": "out.csv"} | part.get("model", {})}


def test_every_campaign_and_site_that_is_shown_is_valid():
    parts = [tomllib.loads(block) for page in PAGES for block in blocks(page, "toml")]
    assert len(parts) > 15
    for part in parts:
        if part.keys() <= SiteSpec.model_fields.keys():
            SiteSpec.parse(part)
        else:
            CampaignSpec.parse(completed(part))


def test_the_librarys_example_calibrates():
    names = {}
    for block in blocks("how-to/python.md", "python")[:-1]:
        exec(block, names)
    assert names["calibration"].stop_reason == "calibrated"
    assert names["by_hand"].best().parameters["bonus"] == pytest.approx(32, abs=2)


@pytest.mark.slow
def test_the_clients_example_calibrates(tmp_path):
    first, *_, last = blocks("how-to/python.md", "python")
    with Commands(tmp_path) as calibrant:
        calibrant.serve().close()
        names = {"url": calibrant.url, "token": calibrant.token}
        exec(first.partition("calibration = ")[0] + last, names)
    assert names["result"].stop_reason == "calibrated"


@pytest.mark.slow
def test_the_example_of_warm_starts_calibrates():
    names = {}
    exec(blocks("how-to/warm-starts.md", "python")[0], names)
    assert names["calibration"].stop_reason == "calibrated"
    assert names["calibration"].best().parameters["bonus"] == pytest.approx(32, abs=2)


def shell(script, folder):
    return run("sh", "-ec", script, cwd=folder, env=os.environ | {"PATH": PATH})


@pytest.mark.slow
def test_the_tutorial_goes_from_an_empty_folder_to_a_report(tmp_path):
    require("ngspice", shutil.which("ngspice"))
    assert "10 of 10" in shell("".join(blocks("tutorial.md", "sh")), tmp_path)
    result = json.loads(shell("calibrant show filter --json", tmp_path))
    assert result["stop_reason"] == "converged"
    for name, truth in {"resistance": 82, "inductance": 0.0091}.items():
        low, high = result["best"]["intervals"][name]
        assert 0.9 * truth < low < truth < high < 1.1 * truth
    assert (tmp_path / "campaign-report.html").exists() and (tmp_path / "calibrated.zip").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "written"),
    [
        ("connect-a-model", "campaign-report.html"),
        ("fit-a-series", "flu/campaign-report.html"),
        ("inspect-a-log", "limits.png"),
        ("access", ".calibrant/state.db"),
    ],
)
def test_the_commands_of_a_how_to_work(page, written, tmp_path):
    shell("".join(blocks(f"how-to/{page}.md", "sh")), tmp_path)
    assert (tmp_path / written).exists()
