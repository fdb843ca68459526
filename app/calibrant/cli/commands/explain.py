"""`explain`."""

import shlex

from calibrant.cli.client import connect
from calibrant.cli.options import AsJson, CampaignKey, Server
from calibrant.cli.output import console, print_wrapped, say
from calibrant.schemas import Explanation, FitFindings, StoredExplanation, Verification
from calibrant.schemas.explanation import Finding


def explain(campaign: CampaignKey, as_json: AsJson = False, server: Server = None) -> None:
    with connect(server) as client:
        explained = client.explain(campaign_id := client.find(campaign))
        if as_json:
            print(explained.model_dump_json(indent=2))
            return
        print_explanation(explained, list(client.verifications(campaign_id)))
    if explained.probe is not None:
        values = (f"{name}={value}" for name, value in explained.probe.parameters.items())
        say(f"\nTo make that run: calibrant what-if {shlex.join([campaign, *values])} --run")


def print_explanation(explained: StoredExplanation, verifications: list[Verification]) -> None:
    print_wrapped(explained.summary)
    checked = [f"Run {each.run_number}: {each.summary}" for each in verifications]
    for heading, sentences in (sections(explained) | {"Verification": checked}).items():
        if sentences:
            console().print(f"\n{heading}", style="bold")
        for sentence in sentences:
            print_wrapped(sentence, "  - ")


def sections(found: Explanation) -> dict[str, list[str]]:
    """Every sentence but the summary, under headings. A heading with none is left out."""
    why = found.why_not
    fit = found.fit or FitFindings(series={}, parameters=[], correlations=[], out_of_reach=[])
    findings: dict[str, list[Finding | None]] = {
        "How sure": [
            None if found.fit else found.answer,
            *found.answer.metrics.values(),
            *found.ranges,
        ],
        "The fit": [*fit.series.values(), *fit.out_of_reach],
        "The parameters": [*fit.parameters, *fit.correlations],
        "Why the targets are not met": [
            why,
            *why.conflicts,
            *why.bounds,
            *why.constraints,
            why.compromise,
        ]
        if why
        else [],
        "What the targets cannot pin down": [*found.idle, *found.ridges, found.probe],
        "What drives what": [*found.effects],
        "Can the estimates be trusted": [found.trust, *found.trust.warnings],
    }
    said = {title: [f.sentence for f in each if f] for title, each in findings.items()}
    return {title: sentences for title, sentences in said.items() if sentences}
