"""Explanations, predictions and verifications, for a person to read."""

import shutil
import textwrap
from collections.abc import Sequence

from calibrant.answers.words import assigned, percent
from calibrant.cli.tables import aim, console, estimate_heading, rounded, table
from calibrant.shapes import Explanation, Prediction, StoredExplanation, Verification
from calibrant.shapes.findings import Finding

_WIDEST = 100


def print_explanation(explained: StoredExplanation, verifications: Sequence[Verification]) -> None:
    print(_wrapped(explained.summary))
    checked = [f"Run {each.run_number}: {each.summary}" for each in verifications]
    for heading, sentences in (sections(explained) | {"Verification": checked}).items():
        if sentences:
            console().print(f"\n{heading}", style="bold")
            print("\n".join(_wrapped(sentence, "  - ") for sentence in sentences))


def print_prediction(prediction: Prediction, horizon: int | None) -> None:
    print(f"At {assigned(prediction.parameters)}:")
    shown = table("metric", estimate_heading(horizon), "± 95%", "target", "tolerance", "chance met")
    for name, m in prediction.metrics.items():
        believed = (rounded(number, m.tolerance) for number in (m.mean, 1.96 * m.sd))
        shown.add_row(
            name, *believed, aim(m.target, m.bound), f"{m.tolerance:.6g}", percent(m.chance)
        )
    console().print(shown)
    print(_wrapped(f"Misfit {prediction.misfit:.3g}. {prediction.sentence}"))


def print_verification(check: Verification, horizon: int | None) -> None:
    span = f"iterations {check.first_averaged} to {check.iterations}"
    print(
        f"Run {check.run_number}, at {assigned(check.parameters)} with seed {check.seed}, over "
        f"{span}:"
    )
    shown = table(
        "metric", "observed", "predicted", "±", "agrees", estimate_heading(horizon), "target"
    )
    for name, m in check.metrics.items():
        numbers = (
            "" if n is None else rounded(n, m.tolerance) for n in (m.observed, m.expected, m.margin)
        )
        agrees = {None: "", True: "yes", False: "no"}[m.agrees]
        shown.add_row(name, *numbers, agrees, rounded(m.limit, m.tolerance), aim(m.target, m.bound))
    console().print(shown)
    print(_wrapped(check.summary))


def sections(found: Explanation) -> dict[str, list[str]]:
    """Every sentence but the summary, under headings. A heading with none is left out."""
    why = found.why_not
    findings: dict[str, list[Finding | None]] = {
        "How sure": [found.answer, *found.answer.metrics.values(), *found.ranges],
        "Why not": [why, *why.conflicts, *why.bounds, why.compromise] if why else [],
        "What the targets cannot pin down": [*found.idle, *found.ridges, found.probe],
        "What drives what": [*found.effects],
        "Can the belief be trusted": [found.trust, *found.trust.warnings],
    }
    said = {title: [f.sentence for f in each if f] for title, each in findings.items()}
    return {title: sentences for title, sentences in said.items() if sentences}


def _wrapped(text: str, bullet: str = "") -> str:
    width = min(shutil.get_terminal_size((_WIDEST, 24)).columns, _WIDEST)
    return textwrap.fill(
        text,
        width,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
