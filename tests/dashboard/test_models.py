"""An administrator's pages for models, sites and their checks."""

import os
from importlib.resources import files
from pathlib import Path

import pytest

from calibrant.config.campaign_file import read_definition
from calibrant.dashboard.site_form import without_empty
from calibrant.service.admin import models, sites
from calibrant.service.checks import stored
from calibrant.service.queries import reads

EXAMPLES = Path(str(files("calibrant.examples")))
MARKUP = "<i id='x'>\"&amp;"


@pytest.fixture
def admin(browser_of):
    return browser_of("admin")


@pytest.fixture
def typed(admin, toy):
    """The toy model, as a person would fill in the form."""
    return admin.open("/add-model").fields | {
        "label": "toy",
        "model-directory": str(toy.folder),
        "model-command": "sh {model_dir}/toy_model.sh {x} {y} counter",
        "model-continuation": "restart",
        "output-0-file": "out.csv",
        **{"parameter-0-name": "x", "parameter-0-low": "0", "parameter-0-high": "4"},
        **{"parameter-1-name": "y", "parameter-1-low": "0", "parameter-1-high": "4"},
    }


def run_check(harness, admin, path):
    page = admin.submit(path).response.url.path
    harness.until(lambda: stored.check(harness.service, page.rpartition("/")[2]).ended_at)
    return admin.open(page)


def test_a_model_is_added_and_checked_and_an_operator_picks_its_columns(
    harness, toy, admin, typed, browser_of
):
    page = admin.submit("/add-model", typed)
    assert "This spends model time. The check runs the model once" in page.text
    assert not toy.ledger()
    assert "Check of toy Passed" in run_check(harness, admin, "/models/toy/check").text
    operator = browser_of("operator")
    fields = operator.open("/campaigns/new?model=toy").fields
    fields = operator.submit("/campaigns/new", fields | {"action": "pick:up"}).fields
    operator.submit("/campaigns/new", fields | {"target-0-value": "14", "target-0-tolerance": "1"})
    (campaign,) = reads.campaigns(harness.service).items
    targets = reads.definition(harness.service, campaign.id, True)["targets"]
    assert targets == {"up": {"value": 14, "tolerance": 1}}


def test_a_target_that_the_model_did_not_write_is_queued_only_on_request(harness, admin, typed):
    admin.submit("/add-model", typed)
    run_check(harness, admin, "/models/toy/check")
    target = {"target-0-name": "dwon", "target-0-value": "1", "target-0-tolerance": "1"}
    page = admin.submit("/campaigns/new", admin.open("/campaigns/new?model=toy").fields | target)
    assert 'Did you mean "down"?' in page.faults["target-0-name"]
    assert not reads.campaigns(harness.service).items
    admin.submit("/campaigns/new", page.fields | {"anyway": "yes"})
    assert reads.campaigns(harness.service).items


@pytest.mark.parametrize(
    ("field", "text", "place", "words"),
    [
        ("label", "my model", "label", "no spaces"),
        ("label", "fleet", "label", "already"),
        ("model-command", "", "model-command", "Give the command"),
        ("model-command", "run {x} > out.csv", "model-command", "needs a shell"),
        ("model-command", "run '{x}", "model-command", "not closed"),
        ("model-command", "run {xx}", "model-command", "not a placeholder"),
        ("model-directory", "here", "model-directory", "full path"),
        ("model-directory", "/no/such/folder", "model-directory", "no folder"),
        ("model-directory", "", "model-directory", "required"),
        ("model-continuation", "", "model-continuation", "Choose one"),
        ("model-warm_start", "yes", "model-warm_start", "checkpoint"),
        ("model-site", "mars", "model-site", "no site"),
        ("model-environment", "THREADS 4", "model-environment", "NAME=value"),
        ("model-copy_in", "absent.cfg", "model-copy_in", "absent.cfg"),
        ("output-0-file", "../out.csv", "output-0-file", "inside the run"),
        ("output-0-pattern", "(", "outputs", "regular expression"),
        ("output-0-more", "reduse = 'mean'", "output-0-more", 'Did you mean "reduce"'),
        ("more", "[model", "more", "not valid TOML"),
        ("more", "[model]\nsite = 'local'", "more", "also set by a field"),
        ("parameter-0-low", "9", "parameter-0-low", "below the upper end"),
    ],
)
def test_a_fault_is_beside_its_field_and_nothing_typed_is_lost(
    harness, admin, typed, field, text, place, words
):
    page = admin.submit("/add-model", typed | {field: text})
    assert words in page.faults[place], page.faults
    sent = {name: value for name, value in (typed | {field: text}).items() if value}
    assert sent.items() <= page.fields.items()
    assert [model.name for model in models.models(harness.service)] == ["fleet"]


def everything(toy):
    campaign = toy.campaign(horizon=40, seed=7)
    (toy.folder / "a deck.tpl").write_text("{x} {z}")
    campaign["model"] |= {
        "command": ["sh", "-c", "echo \"{x:.2f}\" | cat > 'a b';\ntrue", "", ">", MARKUP],
        "templates": {"in/deck.in": "a deck.tpl"},
        "copy_in": ["toy_model.sh"],
        "environment": {"A": "{y}=1", "B": " two\nlines"},
        "stops_when_converged": True,
        "decimal": ",",
        "output": [
            {"file": "out.csv", "where": {"a b": [1, "x"], "t": {"from": 2}}, "missing": [-9.5]},
            {"stream": "stderr", "pattern": r" up = (?P<up>\S+) "},
        ],
    }
    campaign["parameters"]["x"] = {"low": 1e-9, "high": 0.1 + 0.2, "prior": {"mean": 0.1, "sd": 1}}
    series = {"observed": {"1/A": 1.5, "2/A": None, "3/A": 2}, "key": ["day", "site, name"]}
    campaign["targets"] |= {
        "noisy": {"value": 1, "sd": 0.5},
        MARKUP: series | {"sd": {"1/A": 1, "3/A": 2}, "accept": {"nse": 0.5, "pbias": 10}},
        "flow": {"observed": {"1": 1, "2": 3, "3": 2}, "window": {"from": "2"}, "sd": "5%"},
    }
    more = {"derived": {"z": "x + y"}, "constraints": ["x < y"], "forecasts": {"later": {}}}
    return campaign | more | {"name": MARKUP}


@pytest.mark.parametrize(
    "example", ["blank/campaign", "flu/campaign", "ngspice/campaign", "fleet/two_bonuses", None]
)
def test_saving_the_form_unchanged_keeps_the_whole_definition(harness, toy, admin, example):
    data = read_definition(EXAMPLES / f"{example}.toml") if example else everything(toy)
    models.put_model(harness.service, "own", data)
    before = models.definition(harness.service, "own")
    fields = admin.open("/models/own/edit").fields
    as_sent = {name: text.replace("\n", "\r\n") for name, text in fields.items()}
    page = admin.submit("/models/own/edit", as_sent)
    assert page.response.url.path == "/models/own", page.faults
    assert models.definition(harness.service, "own") == before


def test_names_and_output_are_shown_as_text(harness, toy, admin):
    toy.hook("cat <<'END' | tee out.csv >&2\nb,<i id='x'>\n1,2\n2,3\nEND\nexit")
    models.put_model(harness.service, "own", everything(toy))
    campaign = toy.campaign() | {"name": MARKUP, "targets": {}}
    models.put_model(harness.service, "toy", campaign)
    pages = [run_check(harness, admin, "/models/toy/check")]
    assert "<i id='x'>" in [column.name for column in models.model(harness.service, "toy").columns]
    for name in ("own", "toy"):
        paths = f"/models/{name}", f"/models/{name}/edit", f"/campaigns/new?model={name}"
        pages += map(admin.open, ("/models", *paths))
    assert not [page.response.url for page in pages if "i" in dict(page.elements)]


def test_files_are_uploaded_into_a_folder_of_the_models_own(harness, admin, typed):
    script = ("files", ("run.sh", b"#!/bin/sh\necho a,b; echo $1,2\n"))
    assert "Empty the folder" in admin.submit("/add-model", typed, files=[script]).faults["files"]
    typed |= {"model-directory": "", "action": "files", "model-continuation": "none"}
    typed |= {"model-command": "{model_dir}/run.sh {x}", "output-0-source": "stdout"}
    assert "name first" in admin.submit("/add-model", typed | {"label": ""}, files=[script]).text
    outside = admin.submit("/add-model", typed, files=[("files", ("../run.sh", b""))])
    assert "cannot be the name" in outside.faults["files"]
    page = admin.submit("/add-model", typed, files=[script, ("files", ("data.txt", b"1"))])
    folder = harness.service.home / "models/toy"
    assert "has data.txt and run.sh" in page.text and page.fields["model-directory"] == str(folder)
    assert not os.access(folder / "data.txt", os.X_OK)
    admin.submit("/add-model", page.fields)
    assert "Passed" in run_check(harness, admin, "/models/toy/check").text


def test_a_campaign_file_is_imported_as_a_model(harness, admin):
    missing = admin.submit("/import-model", {"label": "flu", "file": "/no/such.toml"})
    assert "/no/such.toml" in missing.faults["file"]
    page = admin.submit("/import-model", {"label": "flu", "file": EXAMPLES / "flu/campaign.toml"})
    assert not page.faults
    assert len(models.model(harness.service, "flu").targets["in_bed"]["observed"]) == 14


def test_a_second_click_starts_no_second_check_and_a_model_is_removed(harness, admin, typed):
    admin.submit("/add-model", typed)
    first, second = (admin.submit("/models/toy/check").response.url for _ in range(2))
    assert first == second and len(stored.checks(harness.service)) == 1
    assert "still running" in admin.submit("/models/toy/remove").text
    assert "Cancelled" in admin.submit(f"{first.path}/cancel").text
    assert "toy" not in admin.submit("/models/toy/remove").text


def test_a_model_whose_files_have_gone_says_so(harness, toy, admin, typed):
    admin.submit("/add-model", typed | {"model-copy_in": "toy_model.sh"})
    (toy.folder / "toy_model.sh").unlink()
    assert "The model cannot run" in admin.open("/models/toy").text


def test_a_site_is_added_checked_and_removed(harness, admin):
    fields = admin.open("/add-site").fields | {"label": "here"}
    assert "at least a capacity" in admin.submit("/add-site", fields).faults["capacity"]
    wrong = {"host": "node", "scheduler": "slurm", "slurm-cpus": "many"}
    assert "not a number" in admin.submit("/add-site", fields | wrong).faults["slurm-cpus"]
    assert "full path" in admin.submit("/add-site", fields | {"host": "node"}).faults["folder"]
    admin.submit("/add-site", fields | {"capacity": "2", "slurm-partition": "not chosen"})
    assert without_empty(sites.site(harness.service, "here").definition) == {"capacity": 2}
    assert "A test job ran" in run_check(harness, admin, "/sites/here/check").text
    admin.submit("/sites/here/remove")
    assert [site.name for site in sites.sites(harness.service)] == ["local"]


@pytest.mark.parametrize(
    "keys",
    [
        {"host": "a.invalid", "folder": "/runs", "ssh_options": ["-o", "A b"], "slurm": {}},
        {"slurm": {"time": "1:00:00", "cpus": 8, "gpus": "2"}, "setup": ["a", "if b\nthen c; fi"]},
        {"grid_engine": {"slots": 2, "parallel_environment": "smp", "resources": {"h_vmem": "2G"}}},
        {"kubernetes": {"image": "model:1", "cpus": 0.5, "volumes": {"/data": "claim"}}},
        {"container": {"engine": "podman", "image": "model"}, "host_setup": ["a", "b"]},
    ],
)
def test_saving_a_sites_form_unchanged_keeps_its_settings(harness, admin, keys):
    before = sites.site(harness.service, harness.add_site(**keys)).definition
    page = admin.submit("/sites/site/edit", admin.open("/sites/site/edit").fields)
    assert page.response.url.path == "/sites/site", page.faults
    assert sites.site(harness.service, "site").definition == before


def test_only_an_admin_sees_commands_or_changes_anything(harness, toy, admin, typed, browser_of):
    admin.submit("/add-model", typed)
    check = run_check(harness, admin, "/models/toy/check").response.url.path
    forms = ["/add-model", "/import-model", "/models/toy/edit", "/add-site", "/sites/local/edit"]
    forms += ["/tokens", "/webhooks"]
    buttons = [f"/models/toy/{verb}" for verb in ("check", "reread", "remove")]
    buttons += [f"{check}/cancel", "/sites/local/check", "/sites/local/remove"]
    buttons += ["/tokens/any/revoke", "/webhooks/any/remove"]
    for other in map(browser_of, ("viewer", "operator")):
        for path in (*forms, check, "/sites/local", "/webhooks/any"):
            assert other.get(path).status_code == 403, path
        for path in (*forms, *buttons):
            assert "needs the admin role" in other.submit(path, typed | other.open("/").fields).text
        for path in ("/models", "/models/toy", "/sites"):
            shown = other.open(path).response.text
            assert "toy_model.sh" not in shown and str(toy.folder) not in shown
    for path in (*forms, *buttons):
        assert "CSRF" in admin.post(path, data=typed | {"csrf": "wrong"}).text, path
    assert len(stored.checks(harness.service)) == 1


def test_a_name_with_spaces_does_not_lose_the_uploaded_files(admin):
    fields = admin.open("/add-model").fields | {"label": "batch reactor", "action": "files"}
    page = admin.submit("/add-model", fields, files=[("files", ("run.sh", b"#!/bin/sh"))])
    assert page.fields["label"] == "batch-reactor" and "The folder has run.sh" in page.text
