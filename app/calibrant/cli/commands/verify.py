"""`verify`."""

from typing import Annotated

import typer

from calibrant.answers.number_format import assigned
from calibrant.cli.client import connect
from calibrant.cli.confirmation import Yes, confirm_cost
from calibrant.cli.options import AsJson, CampaignKey, Server
from calibrant.cli.output import aim, console, estimate_heading, print_wrapped, rounded, table
from calibrant.schemas import Verification


def verify(
    campaign: CampaignKey,
    batches: Annotated[int | None, typer.Option(help="The run's length, in batches.")] = None,
    wait: Annotated[bool, typer.Option(help="Wait for the run, and print the comparison.")] = True,
    as_json: AsJson = False,
    server: Server = None,
    yes: Yes = False,
) -> None:
    with connect(server) as client:
        before = len(list(client.verifications(campaign_id := client.find(campaign))))
        confirm_cost(client, campaign_id, yes, verify={"batches": batches})
        result = client.verify(campaign_id, batches)

        def ended() -> list[Verification]:
            new = list(client.verifications(campaign_id))[before:]
            return [each for each in new if each.state != "running"]

        if wait:
            result = client.follow(campaign_id, lambda: bool(ended()))
        if not wait or not (checks := ended()):
            client.print_state(result)
            raise typer.Exit(int(wait))
        if as_json:
            print(checks[0].model_dump_json(indent=2))
        else:
            print_verification(checks[0], result.horizon)
        if result.state != "finished":
            client.print_state(result)
        raise typer.Exit(int(checks[0].state == "failed"))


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
    print_wrapped(check.summary)
