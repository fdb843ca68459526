"""`run` and `demo`: see one campaign through to its end, and write its report."""

import json
import sys
from contextlib import nullcontext, suppress
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer

from calibrant.answers import warm_start
from calibrant.cli.confirmation import Yes, agrees, is_interactive
from calibrant.cli.local_client import LocalClient
from calibrant.cli.options import AsJson, CampaignFile
from calibrant.cli.output import conclude, print_result, say
from calibrant.cli.progress import watch
from calibrant.config.campaign_file import about, read_definition
from calibrant.config.pest_control import ControlFile, is_control_file, read_control_file
from calibrant.config.pest_results import write_results
from calibrant.errors import CalibrantError
from calibrant.schemas import Result
from calibrant.service.admin import models
from calibrant.spec.campaign import CampaignSpec

New = Annotated[bool, typer.Option("--new", help="Start another campaign instead of carrying on.")]
Report = Annotated[Path | None, typer.Option(help="Where to write the HTML report.")]

_INTERRUPTED = 130
_CURE = "run the command again. If you change the model's command or inputs, add --new"


def run(
    file: CampaignFile,
    as_json: AsJson = False,
    new: New = False,
    report: Report = None,
    yes: Yes = False,
) -> None:
    data = {"name": file.stem} | read_definition(file, say)
    case = read_control_file(file) if is_control_file(file) else None  # as it is at the start
    if not isinstance(data.get("model"), str):
        with about(file):
            CampaignSpec.parse(data)  # before any home is made for it
    report = report or file.with_name(f"{file.stem}-report.html")
    raise typer.Exit(_run(str(file.resolve()), data, as_json, new, report, case, yes))


def demo(
    policy: Annotated[str | None, typer.Option(help="kg, the default, or paper.")] = None,
    seed: Annotated[int, typer.Option(help="The campaign's seed.")] = 0,
    as_json: AsJson = False,
    new: New = False,
    report: Report = None,
    flu: Annotated[bool, typer.Option("--flu", help="Fit an epidemic to measured counts.")] = False,
) -> None:
    report = report or Path("demo-report.html")
    if flu:
        data = read_definition(Path(str(files("calibrant.examples") / "flu/campaign.toml")))
        del data["model"]["directory"]  # a campaign must outlast this installation's path
        data["search"] = {"seed": seed, "policy": policy or "kg"}
        say("Fitting an epidemic model to the counts of a boarding school's influenza in 1978.")
        raise typer.Exit(_run(f"demo:flu:{seed}", data, as_json, new, report))
    fleet = models.bundled(warm=policy != "paper")
    search = fleet["search"] | {"seed": seed, "policy": policy or fleet["search"]["policy"]}
    CampaignSpec.parse(data := fleet | {"search": search})
    say("Calibrating the fleet model's two home bonuses to a synthetic history.")
    source = f"demo:{search['policy']}:{seed}"
    raise typer.Exit(_run(source, data, as_json, new, report))


def _run(
    source: str,
    data: dict[str, Any],
    as_json: bool,
    new: bool,
    report: Path,
    case: ControlFile | None = None,
    yes: bool = True,
) -> int:
    client = LocalClient.here()
    own = None if new else client.campaign_of(source)
    if own is not None and not _take_edits(client, own, source, data, yes):
        return 1
    result = client.attach(source, data, new)
    if kept := client.edits_beside_the_file(result.id):
        say(f"These edits were made outside the file, and still hold: {kept}.")
    if has_ended := result.ended_at is not None:
        say(f"This campaign is already {result.state}. To start another, add --new.")
    elif client.has_broker:
        say("A broker is set, so `calibrant worker` runs the batches.")
    try:
        with nullcontext() if has_ended else client.driving(result.id):
            result = result if has_ended else watch(client, result.id)
            code = conclude(result, as_json, _CURE)
            if result.best is not None:
                _warn_of_the_model(client, result)
                if case is not None:
                    code = _write_pest_results(client, result, case) or code
                _write_report(client, result.id, report)
    except KeyboardInterrupt:
        again = "run the command again" + (" without --new" if new else "")
        say(f"Interrupted. A model that is running will finish. To carry on, {again}.")
        return _INTERRUPTED
    return code


def _take_edits(
    client: LocalClient, own: str, source: str, data: dict[str, Any], yes: bool
) -> bool:
    """Return whether to go on. A person may run a finished campaign only for its report."""
    before, cost = client.progress(own), None
    if before.result.state == "finished" and not yes and is_interactive():
        cost = client.attach_paused(source, data, own)
    else:
        client.attach(source, data, new=False)
    client.print_edits(own, before.last_event)
    if cost is None or not cost.batches or agrees(f"{cost.sentence} Go ahead?"):
        return True
    if (result := client.update_estimates(client.campaign(own))).best is not None:
        print_result(result)
    say("The edit is saved, and the campaign is paused. To carry on, run the command again.")
    return False


def _warn_of_the_model(client: LocalClient, result: Result) -> None:
    if result.disk_bytes is not None or result.goal == "fit":
        with suppress(CalibrantError):
            for warning in client.explain(result.id).trust.warnings:
                if warning.kind in (*warm_start.KINDS, "jagged"):
                    say(f"Warning: {warning.sentence}")


def _write_pest_results(client: LocalClient, result: Result, case: ControlFile) -> int:
    assert result.best is not None
    sys.stdout.flush()
    try:
        rows = json.loads(client.export(result.id, "residuals.json"))
        modelled = {row["key"]: row["modelled"] for row in rows}
        say(f"The objective function is {result.best.misfit:.7g}.")
        for remark in write_results(case, result.best.parameters, modelled):
            say(remark)
    except (OSError, CalibrantError) as error:
        say(f"The .par and .rei could not be written: {error}. Correct that, and try again.")
        return 1
    return 0


def _write_report(client: LocalClient, campaign_id: str, path: Path) -> None:
    sys.stdout.flush()
    try:
        path.write_bytes(client.export(campaign_id, "report.html"))
    except (OSError, CalibrantError) as error:
        say(f"The report could not be written: {error}. Give --report another path.")
    else:
        say(f"The report is in {path}.")
