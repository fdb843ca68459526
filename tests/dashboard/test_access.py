import pytest

from calibrant.service.admin.tokens import create_link, create_token

FORMS = ("steer/pause", "steer/cancel", "budget", "verify", "what-if", "runs/1/set-aside")
FORMS += ("runs/1/exclude", "edit", "archive", "delete")


def test_a_link_signs_one_browser_in_once(harness, browser_of):
    link = f"/sign-in?code={create_link(harness.service, 'first', 'admin')}"
    first, second = browser_of(None), browser_of(None)
    cookie = first.get(link, follow_redirects=False).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and "Secure" not in cookie
    assert "No campaigns yet" in first.open(link).text
    assert "has been used" in second.get(link).text
    assert second.get("/").url.path == "/sign-in"


def test_a_token_is_taken_from_the_form_but_never_from_an_address(harness, browser_of):
    token = create_token(harness.service, "a test", "viewer").token
    browser = browser_of(None, base_url="https://testserver", follow_redirects=False)
    assert browser.get("/sign-in", params={"code": token}).status_code == 401
    assert "not known" in browser.post("/sign-in", data={"token": "guess"}).text
    assert "Secure" in browser.post("/sign-in", data={"token": f" {token}\n"}).headers["set-cookie"]


def test_signing_in_leads_on_only_to_this_site(browser_of):
    browser = browser_of("viewer")
    elsewhere = ("//a.invalid", "/\\a.invalid", "/\t/a.invalid", "https://a.invalid", "")
    for wanted, reached in {"/sites?a=1": "/sites?a=1", **dict.fromkeys(elsewhere, "/")}.items():
        response = browser.get("/sign-in", params={"next": wanted}, follow_redirects=False)
        assert response.headers["location"] == reached


@pytest.mark.parametrize("header", [{"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}])
def test_another_site_cannot_sign_a_browser_in(harness, browser_of, header):
    token, browser = create_token(harness.service, "a test", "admin").token, browser_of(None)
    assert browser.post("/sign-in", data={"token": token}, headers=header).status_code == 403
    assert not browser.cookies


def test_signing_out_revokes_the_cookie(browser_of):
    browser, copy = browser_of("viewer"), browser_of(None)
    copy.cookies.update(browser.cookies)
    assert copy.get("/").url.path == "/"
    browser.submit("/sign-out")
    assert copy.get("/").url.path == "/sign-in"


def test_every_form_needs_its_csrf_token_and_an_operator(harness, toy, browser_of):
    campaign_id = harness.create(toy.campaign())
    admin, viewer = browser_of("admin"), browser_of("viewer")
    someone_elses = {"csrf": viewer.open("/").fields["csrf"]}
    for path in ("/campaigns/new", *(f"/campaigns/{campaign_id}/{form}" for form in FORMS)):
        refused = admin.post(path, data=someone_elses)
        assert refused.status_code == 403 and "CSRF" in refused.text
        assert "needs the operator role" in viewer.submit(path).text
    assert admin.post("/sign-out").status_code == 403
    assert harness.result(campaign_id).state == "queued"


def test_only_an_admin_can_copy_a_model_that_is_not_registered(harness, toy, browser_of):
    copy = f"/campaigns/new?copy={harness.create(toy.campaign())}"
    operator, admin = browser_of("operator"), browser_of("admin")
    form = operator.open(copy)
    assert "only an administrator" in form.text and "toy_model.sh" not in form.response.text
    admins = admin.open(copy).fields
    forged = operator.submit("/campaigns/new", form.fields | {"model": admins["model"]})
    assert forged.response.status_code == 403
    assert "Its own model" in admin.submit("/campaigns/new", admins).text


def test_errors_are_pages_for_browsers_and_problems_for_programs(browser_of):
    browser = browser_of("viewer")
    missing = browser.get("/campaigns/nothing")
    assert missing.status_code == 404 and "<h1>Not Found</h1>" in missing.text
    assert browser.get("/api/v1/campaigns/nothing").json()["status"] == 404
    assert browser.get("/static/..%2Fassets.py").status_code == 404
