"""The standings as Markdown: a section a problem, then kg at half the budget of the peers."""

from collections.abc import Callable

import numpy as np

from tests.benchmarks.race.catalogue import COURSES
from tests.benchmarks.race.entrants.roster import PEERS, POLICIES, title_of
from tests.benchmarks.race.scores import Figure, Standing, is_calibrated, share

SHOWN = (3, 6, 12, 18, 24, 40)
FULL_BUDGET, HALF_BUDGET = 24, 12
ABSENT = "–"


def markdown(standings: dict[str, list[Standing]]) -> str:
    sections = [_section(course, entrants) for course, entrants in standings.items()]
    return "\n\n".join(["Brackets hold 95% intervals.", *sections, _half_budget(standings)])


def markdown_table(columns: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [columns, ["---"] * len(columns), *rows])


def _section(course: str, entrants: list[Standing]) -> str:
    parts = [
        f"### {COURSES[course].title}",
        _by_checkpoint("calibrated after", entrants, lambda s, n: _percent(s.calibrated(n))),
        _by_checkpoint("median misfit after", entrants, lambda s, n: _number(s.misfit(n))),
    ]
    if policies := [standing for standing in entrants if standing.method in POLICIES]:
        title = "95% intervals cover, after"
        parts.append(_by_checkpoint(title, policies, lambda s, n: _percent(s.coverage(n))))
        parts.append(_verdicts(policies))
    return "\n\n".join(parts)


def _by_checkpoint(
    title: str, entrants: list[Standing], cell: Callable[[Standing, int], str]
) -> str:
    shown = {n for s in entrants for n in s.checkpoints if n in (*SHOWN, s.checkpoints[-1])}
    rows = [
        [title_of(standing.entrant), str(len(standing.records))]
        + [cell(standing, n) if n in standing.checkpoints else ABSENT for n in sorted(shown)]
        for standing in entrants
    ]
    return markdown_table([title, "seeds", *(f"{n} batches" for n in sorted(shown))], rows)


def _verdicts(policies: list[Standing]) -> str:
    columns = ["first verdict", "calibrated", "at batch (median)", "and truly was", "unreachable"]
    return markdown_table(columns, [_verdict_row(standing) for standing in policies])


def _verdict_row(standing: Standing) -> list[str]:
    def said(reason: str) -> str:
        return _percent(share(np.arange(len(standing.records)) < len(standing.verdicts(reason))))

    when = truly = ABSENT
    if claims := standing.verdicts("calibrated"):
        when = f"{np.median([claim['batch'] for claim in claims]):g}"
        truly = _percent(share(is_calibrated(np.array([claim["misses"] for claim in claims]))))
    return [title_of(standing.entrant), said("calibrated"), when, truly, said("unreachable")]


def _half_budget(standings: dict[str, list[Standing]]) -> str:
    columns = ["problem", "best peer", "seeds", f"peer after {FULL_BUDGET}"]
    columns += [f"kg after {HALF_BUDGET}", f"kg after {FULL_BUDGET}"]
    rows = [_half_budget_row(course, entrants) for course, entrants in standings.items()]
    heading = "### Median misfit of kg and of the best peer, on the same seeds"
    return f"{heading}\n\n{markdown_table(columns, [row for row in rows if row])}"


def _half_budget_row(course: str, entrants: list[Standing]) -> list[str]:
    peers = [s for s in entrants if s.method in PEERS and FULL_BUDGET in s.checkpoints]
    if not peers:
        return []
    peer = min(peers, key=lambda standing: standing.misfit(FULL_BUDGET).value)
    kg_cells = [ABSENT, ABSENT]
    kg = next((s.on_seeds_of(peer) for s in entrants if s.method == "kg"), None)
    if kg and kg.records:
        peer = peer.on_seeds_of(kg)
        kg_cells = [_misfit_cell(kg, HALF_BUDGET), _misfit_cell(kg, FULL_BUDGET)]
    names = [COURSES[course].title, title_of(peer.entrant), str(len(peer.records))]
    return [*names, _misfit_cell(peer, FULL_BUDGET), *kg_cells]


def _misfit_cell(standing: Standing, checkpoint: int) -> str:
    return _number(standing.misfit(checkpoint)) if checkpoint in standing.checkpoints else ABSENT


def _percent(figure: Figure) -> str:
    return f"{figure.value:.0%} ({100 * figure.low:.0f}–{100 * figure.high:.0f})"


def _number(figure: Figure) -> str:
    return f"{_two_digits(figure.value)} ({_two_digits(figure.low)}–{_two_digits(figure.high)})"


def _two_digits(number: float) -> str:
    return f"{number:.0f}" if number >= 9.95 else f"{number:#.2g}"
