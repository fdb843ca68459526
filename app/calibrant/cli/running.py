"""`run` and `demo`: see one campaign through to its end."""

import sys
from importlib.resources import files
from pathlib import Path

from calibrant.campaigns import lifecycle, reads, sources
from calibrant.campaigns.shapes import Result
from calibrant.cli.result_table import print_result
from calibrant.cli.watching import watch
from calibrant.files.campaign_file import read_campaign
from calibrant.settings import Settings
from calibrant.spec.campaign import CampaignSpec
from calibrant_workers.celery_app import open_service
from calibrant_workers.processes import start_in_background

_INTERRUPTED = 130


def run_file(path: Path, as_json: bool, new: bool) -> int:
    spec = read_campaign(path)
    named = spec.model_copy(update={"name": spec.name or path.stem})
    return _run(str(path.resolve()), named, as_json, new)


def run_demo(policy: str | None, seed: int, as_json: bool, new: bool) -> int:
    campaign = read_campaign(Path(str(files("calibrant.examples") / "fleet/two_bonuses.toml")))
    data = campaign.to_dict()
    data["model"]["command"][0] = sys.executable
    data["search"] |= {"seed": seed, "policy": policy or campaign.search.policy}
    spec = CampaignSpec.parse(data)
    print("Calibrating the fleet model's two home bonuses to a synthetic history.", file=sys.stderr)
    return _run(f"demo:{spec.search.policy}:{seed}:{sys.executable}", spec, as_json, new)


def _run(source: str, spec: CampaignSpec, as_json: bool, new: bool) -> int:
    lifecycle.check_runnable(spec)
    service, celery = open_service(Settings.from_environment())
    campaign_id = sources.attach(service, source, spec, new)
    result = reads.result(service, campaign_id)
    if result.state in ("finished", "cancelled"):
        print(f"This campaign is already {result.state}; --new starts another.", file=sys.stderr)
    else:
        if service.settings.broker_url is not None:
            print("A broker is set, so `calibrant worker` runs the batches.", file=sys.stderr)
        try:
            start_in_background(service, celery, only_campaign=campaign_id)
            result = watch(service, campaign_id)
        except KeyboardInterrupt:
            again = "run the command again" + (" without --new" if new else "")
            print(f"Interrupted. A running model goes on; to carry on, {again}.", file=sys.stderr)
            return _INTERRUPTED
    return _report(result, as_json)


def _report(result: Result, as_json: bool) -> int:
    if result.state == "failed":
        cure = (
            "Nothing is lost: put that right, and run the command again. If that means an edit "
            "to the model's command or the parameters, add --new."
        )
        print(f"The campaign has stopped. {result.error}\n{cure}", file=sys.stderr)
    if as_json:
        print(result.model_dump_json(indent=2))
    elif result.best is not None:
        print_result(result)
    return 0 if result.state == "finished" else 1
