"""The manual as a site, and as the dashboard serves it."""

import re
import shutil
import threading
from subprocess import CalledProcessError

import pytest
import uvicorn

from calibrant.dashboard.app import create_app_with_pages
from calibrant.dashboard.routes import manual
from calibrant.service.admin.tokens import create_token
from tests.dashboard.browser import PATIENCE, chromium
from tests.support.servers import free_port, is_listening, wait_for
from tools.manual import ROOT, build


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    site = tmp_path_factory.mktemp("manual")
    build(site, strict=True)
    return site


@pytest.fixture
def site(built, monkeypatch):
    monkeypatch.setattr(manual, "SITE", built)
    return built


def test_a_signed_in_viewer_gets_the_manual_and_no_other_file(site, browser_of):
    viewer = browser_of("viewer")
    assert "The Calibrant manual" in viewer.open("/manual").text
    page = viewer.get("/manual/how-to/pest.html")
    again = viewer.get(page.url, headers={"If-None-Match": page.headers["etag"]})
    assert (page.status_code, again.status_code) == (200, 304)
    (site.parent / "beside.txt").write_text("not the manual")
    for path in ("absent.html", "%2e%2e/beside.txt", f"{site.parent}/beside.txt", "%00"):
        assert viewer.get(f"/manual/{path}").status_code == 404, path
    assert browser_of(None).get("/manual/").url.path == "/sign-in"


def test_a_manual_that_was_not_built_says_how_to_build_it(browser_of, monkeypatch, tmp_path):
    monkeypatch.setattr(manual, "SITE", tmp_path / "absent")
    answer = browser_of("viewer").get("/manual/")
    assert answer.status_code == 404 and "make docs" in answer.text


def test_no_page_has_an_inline_script_or_loads_from_the_network(built):
    pages = list(built.rglob("*.html"))
    assert len(pages) == len(list((ROOT / "docs").rglob("*.md")))
    for page in pages:
        forbidden = r'<script>|<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//'
        assert not re.search(forbidden, page.read_text(encoding="utf-8")), page


@pytest.mark.parametrize("link", ["absent.md", "README.md#absent"])
def test_a_broken_link_fails_the_strict_build(link, tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "zensical.toml", tmp_path)
    (tmp_path / "docs/tutorial.md").write_text(f"# Tutorial\n\nSee [this]({link}).\n")
    with pytest.raises(CalledProcessError):
        build(tmp_path / "site", strict=True, source=tmp_path)


@pytest.fixture
def origin(site, harness):
    app, port = create_app_with_pages(harness.service, lambda: None), free_port()
    server = uvicorn.Server(uvicorn.Config(app, port=port, log_config=None))
    thread = threading.Thread(target=server.run)
    thread.start()
    wait_for(lambda: is_listening(port))
    yield f"http://127.0.0.1:{port}"
    server.should_exit = True
    thread.join()


@pytest.mark.slow
def test_search_works_under_the_content_security_policy(origin, harness):
    token, faults, asked = create_token(harness.service, "reader", "viewer").token, [], []
    with chromium() as browser:
        page = browser.new_page()
        page.set_default_timeout(PATIENCE)
        page.request.post(f"{origin}/sign-in", form={"token": token})
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda request: asked.append(request.url))
        page.goto(f"{origin}/manual/how-to/pest.html")
        page.locator(".md-search__button").click()
        page.get_by_role("combobox").fill("pgbouncer")
        page.locator('a[href*="settings.html"]', has_text="PgBouncer").first.click()
        page.wait_for_url("**/manual/reference/settings.html*")
    assert faults == []
    assert [url for url in asked if not url.startswith((origin, "data:"))] == []
