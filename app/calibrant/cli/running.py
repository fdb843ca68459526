"""`run` and `demo`: see one campaign through to its end, and write its report."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from calibrant.campaigns.registry import models
from calibrant.cli.local_client import LocalClient
from calibrant.cli.result_table import conclude
from calibrant.cli.tables import say
from calibrant.cli.watching import watch
from calibrant.errors import CalibrantError
from calibrant.files.campaign_file import about, read_definition
from calibrant.spec.campaign import CampaignSpec

_INTERRUPTED = 130
_CURE = "run the command again. After an edit to its command or parameters, add --new"


def run_file(path: Path, as_json: bool, new: bool, report: Path | None) -> int:
    data = {"name": path.stem} | read_definition(path)
    if not isinstance(data.get("model"), str):
        with about(path):
            CampaignSpec.parse(data)  # before any home is made for it
    report = report or path.with_name(f"{path.stem}-report.html")
    return _run(str(path.resolve()), data, as_json, new, report)


def run_demo(policy: str | None, seed: int, as_json: bool, new: bool, report: Path | None) -> int:
    fleet = models.bundled()
    search = fleet["search"] | {"seed": seed, "policy": policy or fleet["search"]["policy"]}
    CampaignSpec.parse(data := fleet | {"search": search})
    say("Calibrating the fleet model's two home bonuses to a synthetic history.")
    source = f"demo:{search['policy']}:{seed}"
    return _run(source, data, as_json, new, report or Path("demo-report.html"))


def _run(source: str, data: dict[str, Any], as_json: bool, new: bool, report: Path) -> int:
    client = LocalClient.here()
    result = client.attach(source, data, new)
    if has_ended := result.ended_at is not None:
        say(f"This campaign is already {result.state}; --new starts another.")
    elif client.has_broker:
        say("A broker is set, so `calibrant worker` runs the batches.")
    try:
        with nullcontext() if has_ended else client.driving(result.id):
            result = result if has_ended else watch(client, result.id)
            code = conclude(result, as_json, _CURE)
            if result.best is not None:
                _write_report(client, result.id, report)
    except KeyboardInterrupt:
        again = "run the command again" + (" without --new" if new else "")
        say(f"Interrupted. A running model goes on; to carry on, {again}.")
        return _INTERRUPTED
    return code


def _write_report(client: LocalClient, campaign_id: str, path: Path) -> None:
    sys.stdout.flush()
    try:
        path.write_bytes(client.export(campaign_id, "report.html"))
    except (OSError, CalibrantError) as error:
        say(f"The report could not be written: {error}. Give --report another path.")
    else:
        say(f"The report is in {path}.")
