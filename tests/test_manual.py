"""The manual's links lead somewhere, and its Python runs."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for file, heading in links:
        target = page.parent / file if file else page
        assert target.exists() and (not heading or heading in anchors(target)), (file, heading)


@pytest.mark.slow
def test_the_example_of_warm_starts_calibrates():
    text, names = (ROOT / "docs/warm-starts.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert names["calibration"].stop_reason == "calibrated"
    assert names["calibration"].best().parameters["bonus"] == pytest.approx(32, abs=2)


def test_the_librarys_example_calibrates():
    text, names = (ROOT / "docs/api.md").read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text.partition("## The client")[0], re.DOTALL):
        exec(block, names)
    assert names["calibration"].stop_reason == "calibrated"
    assert names["by_hand"].best().parameters["bonus"] == pytest.approx(32, abs=2)
