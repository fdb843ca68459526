import json
import re
from html import unescape
from html.parser import HTMLParser

import pytest
from fastapi.testclient import TestClient

from calibrant.dashboard.app import create_app_with_pages
from calibrant.service.admin.tokens import create_token


class Page(HTMLParser):
    """Its elements, and what its forms would send as they stand."""

    def __init__(self, response):
        super().__init__()
        self.response, self.elements, self.fields, self._open = response, [], {}, None
        self.feed(response.text)
        self.text = " ".join(unescape(re.sub(r"<[^>]*>", "", response.text)).split())

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.elements.append((tag, given))
        if tag in ("select", "textarea"):
            self._open = tag, given["name"]
        elif tag == "option" and self._open:
            if "selected" in given or self._open[1] not in self.fields:
                self.fields[self._open[1]] = given.get("value")
        elif tag == "input" and "name" in given and given.get("type") != "file":
            can_be_ticked = given.get("type") in ("radio", "checkbox")
            if "checked" in given or not can_be_ticked:
                self.fields[given["name"]] = given.get("value", "")

    def handle_endtag(self, tag):
        self._open = None if tag in ("select", "textarea") else self._open

    def handle_data(self, data):
        if self._open and self._open[0] == "textarea":
            self.fields[self._open[1]] = data.removeprefix("\n")

    def chart(self, name):
        """The data that the chart with this id is drawn from."""
        return next(json.loads(e["data-points"]) for _, e in self.elements if e.get("id") == name)

    @property
    def faults(self):
        """By the field that each is tied to."""
        found = re.findall(r'id="([\w-]+)-fault"[^>]*>(.*?)</span>', self.response.text, re.S)
        return {field: unescape(re.sub(r"<b>.*?</b> ", "", words)) for field, words in found}


class Browser(TestClient):
    def open(self, path):
        response = self.get(path)
        assert response.status_code == 200, response.text
        return Page(response)

    def submit(self, path, fields=None, **options):
        csrf = {"csrf": self.open("/sites").fields["csrf"]}
        return Page(self.post(path, data=csrf | (fields or {}), **options))


@pytest.fixture
def browser_of(harness):
    """Signed in with that role; with None, signed out."""
    app = create_app_with_pages(harness.service, lambda: None)

    def browser(role, **options):
        opened = Browser(app, headers={"Accept": "text/html"}, **options)
        if role:
            opened.post("/sign-in", data={"token": create_token(harness.service, role, role).token})
        return opened

    return browser
