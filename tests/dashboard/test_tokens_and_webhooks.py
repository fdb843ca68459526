import pytest

from calibrant.service.admin import tokens, webhooks
from calibrant.service.campaigns import lifecycle

ADDRESS = "https://hooks.example.invalid/<b>"  # no test here delivers anything


@pytest.fixture
def admin(browser_of):
    return browser_of("admin")


def secret_on(page):
    return next((a["value"] for _, a in page.elements if a.get("id") == "secret"), None)


def test_a_token_is_shown_once_and_works_until_it_is_revoked(harness, admin):
    page = admin.submit("/tokens", {"name": "<b>ci", "role": "viewer", "expires_in": "2d"})
    holder = tokens.principal_of(harness.service, secret := secret_on(page))
    assert (holder.name, holder.role) == ("<b>ci", "viewer")
    assert page.response.headers["cache-control"] == "no-store"
    listed = admin.open("/tokens").response.text
    assert secret not in listed and "&lt;b&gt;ci" in listed and "in 48 h" in listed
    assert "Revoked" in admin.submit(f"/tokens/{holder.id}/revoke").text
    assert tokens.principal_of(harness.service, secret) is None


def test_a_sign_in_link_admits_a_browser_with_its_role(admin, browser_of):
    link = secret_on(admin.submit("/tokens", {"name": "Guest", "role": "viewer", "kind": "link"}))
    guest = browser_of(None)
    assert "Guest viewer" in guest.open(link).text and guest.get("/tokens").status_code == 403


@pytest.mark.parametrize(("field", "text"), [("name", " "), ("role", "root"), ("expires_in", "0")])
def test_a_wrong_field_makes_no_token(harness, admin, field, text):
    before = tokens.tokens(harness.service)
    page = admin.submit("/tokens", {"name": "ci", "role": "viewer", field: text})
    assert page.faults.keys() == {field} and tokens.tokens(harness.service) == before


def test_a_webhook_is_added_followed_and_removed(harness, toy, admin):
    assert admin.submit("/webhooks", {"url": "ftp://a"}).faults.keys() == {"url", "kinds"}
    secret = secret_on(admin.submit("/webhooks", {"url": ADDRESS, "kinds": ["cancelled"]}))
    assert secret.startswith("whsec_") and secret not in admin.open("/webhooks").response.text
    home = f"/webhooks/{webhooks.webhooks(harness.service)[0].id}"
    lifecycle.cancel(harness.service, harness.create(toy.campaign() | {"name": "Spring"}))
    request = webhooks.next_request(harness.service, set())
    webhooks.record_try(harness.service, request, "It answered 500.")
    listed = admin.open("/webhooks").text
    assert "Failing" in listed and "It answered 500." in listed
    assert "1 PendingIt answered 500. Next try" in admin.open(home).text
    webhooks.record_try(harness.service, request, None)
    page = admin.open(home)
    assert "Spring" in page.text and "2 Delivered" in page.text and ADDRESS in page.text
    assert "none yet" in admin.submit(f"{home}/remove").text
