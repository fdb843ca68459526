"""`what-if`."""

import math
from typing import Annotated

import typer

from calibrant.answers.number_format import assigned, percent
from calibrant.cli.client import connect
from calibrant.cli.confirmation import Yes, confirm_cost
from calibrant.cli.options import AsJson, CampaignKey, Server
from calibrant.cli.output import (
    OUTDATED,
    aim,
    console,
    estimate_heading,
    print_series,
    print_wrapped,
    rounded,
    say,
    table,
)
from calibrant.errors import InvalidInput
from calibrant.schemas import Prediction


def what_if(
    campaign: CampaignKey,
    values: Annotated[
        list[str],
        typer.Argument(metavar="NAME=VALUE...", help="Other parameters keep their best values."),
    ],
    run: Annotated[bool, typer.Option("--run", help="Queue a run there too.")] = False,
    as_json: AsJson = False,
    server: Server = None,
    yes: Yes = False,
) -> None:
    with connect(server) as client:
        result = client.campaign(client.find(campaign))
        given = dict(map(_assignment, values))
        vector = (result.best.parameters if result.best else {}) | given
        if result.best is not None or not run:
            prediction = client.predict(result.id, vector)
            for name, value in given.items():
                if not math.isclose(prediction.parameters[name], value, rel_tol=1e-6, abs_tol=1e-9):
                    raise InvalidInput(f"{name} is derived. Set the parameters that it comes from.")
            if as_json:
                print(prediction.model_dump_json(indent=2))
            else:
                print_prediction(prediction, result.horizon)
            if result.outdated:
                say(OUTDATED)
        if run:
            confirm_cost(client, result.id, yes, run={"parameters": vector})
            client.print_state(client.request_run(result.id, vector))


def print_prediction(prediction: Prediction, horizon: int | None) -> None:
    print(f"At {assigned(prediction.parameters)}:")
    shown = table("metric", estimate_heading(horizon), "± 95%", "target", "tolerance", "chance met")
    for name, m in prediction.metrics.items():
        believed = (rounded(number, m.tolerance) for number in (m.mean, 1.96 * m.sd))
        shown.add_row(
            name, *believed, aim(m.target, m.bound), f"{m.tolerance:.6g}", percent(m.chance)
        )
    print_series(prediction.fit, prediction.forecasts)
    if prediction.metrics:
        console().print(shown)
    print_wrapped(f"Misfit {prediction.misfit:.3g}. {prediction.sentence}")


def _assignment(word: str) -> tuple[str, float]:
    name, _, value = word.rpartition("=")
    try:
        if name and math.isfinite(number := float(value)):
            return name, number
    except ValueError:
        pass
    raise InvalidInput(f'Write each value as NAME=NUMBER, not "{word}".')
