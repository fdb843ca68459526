"""The tables of transitions are the only way to change a state, and the manual shows them."""

import ast
import re
from pathlib import Path

import pytest

from calibrant.service.campaigns import lifecycle
from calibrant.service.states import TRANSITIONS, transition
from calibrant.store import admin_tables, tables
from calibrant.store.queries import get_campaign

ROOT = Path(__file__).parents[2]
SOURCE = {
    path: ast.parse(path.read_text(encoding="utf-8"))
    for folder in ("app", "workers")
    for path in (ROOT / folder).rglob("*.py")
}
STATES = {
    tables.Campaign: tables.CAMPAIGN_STATES,
    tables.Batch: tables.BATCH_STATES,
    tables.Attempt: tables.ATTEMPT_STATES,
    admin_tables.Check: admin_tables.CHECK_STATES,
}


@pytest.mark.parametrize("kind", TRANSITIONS)
def test_the_architecture_page_shows_each_table_as_it_is(kind):
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    section = page.partition(f"### {kind.__name__} states\n")[2].partition("\n#")[0]
    shown = {}
    for line in re.findall(r"^\| `.*", section, re.MULTILINE):
        action, sources, target, event = (cell.strip(" `") for cell in line.split("|")[1:5])
        shown[action] = (tuple(sources.split(", ")), target, event or None)
    assert shown == TRANSITIONS[kind]


@pytest.mark.parametrize("kind", TRANSITIONS)
def test_the_tables_know_the_states_that_the_database_allows(kind):
    named = {state for each in TRANSITIONS[kind].values() for state in (*each.sources, each.target)}
    assert named == set(STATES[kind])


def test_no_other_code_sets_a_state():
    def sets_one(node):
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "values":
            return any(keyword.arg == "state" for keyword in node.keywords)
        is_state = isinstance(node, ast.Attribute) and node.attr == "state"
        return is_state and isinstance(node.ctx, ast.Store)

    setters = [path.name for path, tree in SOURCE.items() if any(map(sets_one, ast.walk(tree)))]
    assert setters == ["states.py"]


def test_a_transition_that_is_not_in_the_table_changes_nothing(harness, toy):
    lifecycle.cancel(harness.service, campaign_id := harness.create(toy.campaign()))
    with pytest.raises(AssertionError, match="cancelled"), harness.service.transaction() as tx:
        transition(tx, get_campaign(tx.session, campaign_id, lock=True), "resume", "Carrying on.")
    assert harness.result(campaign_id).state == "cancelled"
    assert harness.messages_of(campaign_id, "resumed") == []
