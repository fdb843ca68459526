"""`init`: a commented campaign that works as it is written."""

import json
import math
import os
import re
import textwrap
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from calibrant.cli.output import say
from calibrant.config.campaign_file import LARGEST, about
from calibrant.config.pest_campaign import campaign_of
from calibrant.config.pest_control import is_control_file, read_control_file
from calibrant.config.toml_text import toml_key, toml_text, toml_value
from calibrant.errors import InvalidInput
from calibrant.spec.campaign import MOST_TARGETS, CampaignSpec
from calibrant.spec.validation import suggest

_USUAL_NAME = "campaign.toml"
_BUNDLED = Path(str(files("calibrant.examples")))
# Each example's campaign; the files beside it go along, but for code, campaigns and pages.
EXAMPLES = {
    "blank": "blank/campaign.toml",
    "fleet": "fleet/two_bonuses.toml",
    "fleet-five": "fleet/five_parameters.toml",
    "flu": "flu/campaign.toml",
    "ngspice": "ngspice/campaign.toml",
    "sumo": "sumo/campaign.toml",
    "sumo-counts": "sumo_counts/campaign.toml",
}

_FROM_SAMPLE = """\
# Written from {name}.
# Replace the command, the parameters and each target's value with your own.

[model]
# This stand-in only copies the sample. Your command is a list of words, and starts in the run's
# own folder. It may hold {{x}} for each parameter, {{last_iteration}}, {{seed}} and {{model_dir}}:
# command = ["{{model_dir}}/my_model", "--x", "{{x}}", "--until", "{{last_iteration}}"]
command = ["cp", {sample}, {output}]
output = {output}
{reading}\
# "resume" if the model carries on from a checkpoint, "none" if it gives a single result.
continuation = "{continuation}"

[parameters]
x = {{ low = 0, high = 1 }}  # also: step = 0.1, integer = true, scale = "log", start = 0.5

[targets]  # For now, where the sample is heading. Delete the metrics that do not matter.
{targets}

[search]
{search}max_batches = 30
"""


def init(
    file: Annotated[Path, typer.Argument(help="The file, or a folder for it.")] = Path(_USUAL_NAME),
    example: Annotated[str | None, typer.Option(help=f"One of: {', '.join(EXAMPLES)}.")] = None,
    sample: Annotated[
        Path | None, typer.Option("--from-output", help="A sample of the model's output.")
    ] = None,
    case: Annotated[Path | None, typer.Option("--from-pest", help="A PEST control file.")] = None,
) -> None:
    path = file / _USUAL_NAME if file.is_dir() or not file.suffix else file
    if sum(map(bool, (example, sample, case))) > 1:
        raise InvalidInput("Give either --example or --from-output or --from-pest, not several.")
    if case:
        contents = _from_pest(case, path)
    else:
        contents = _from_sample(sample, path) if sample else _from_example(example or "blank", path)
    for target, text in contents.items():
        if target.exists() and (target == path or target.read_bytes() != text.encode()):
            raise InvalidInput(f"{target} already exists. Give another name or folder.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for target, text in contents.items():
            target.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InvalidInput(f"{error.filename} cannot be written: {error.strerror}.") from None
    print(f"Wrote {', '.join(map(str, contents))}. Next: calibrant check {path}")


def _from_example(name: str, path: Path) -> dict[Path, str]:
    if name not in EXAMPLES:
        raise InvalidInput(f'There is no example "{name}". {suggest(name, EXAMPLES)}')
    campaign = _BUNDLED / EXAMPLES[name]
    beside = (
        f
        for f in sorted(campaign.parent.iterdir())
        if f.is_file() and f.suffix not in (".md", ".py", ".toml")
    )
    sources = {path: campaign} | {path.parent / file.name: file for file in beside}
    return {target: source.read_text(encoding="utf-8") for target, source in sources.items()}


def _from_pest(case: Path, path: Path) -> dict[Path, str]:
    if is_control_file(path):
        raise InvalidInput(
            f"{path} would be read as a PEST control file. Name it {path.stem}.toml."
        )
    definition, notes = campaign_of(read_control_file(case))
    with about(case):
        CampaignSpec.parse(definition)
    model = definition["model"]
    model["directory"] = os.path.relpath(model["directory"], path.parent.resolve())
    for note in notes:
        say(f"Note: {note}")
    remarks = [f"Written from {toml_value(case.name)}.", *notes]
    heading = "".join(f"# {line}\n" for each in remarks for line in textwrap.wrap(each, 98))
    text = heading + toml_text(definition) + "\n"
    if path.suffix.lower() == ".json":
        text = json.dumps(definition, indent=1, ensure_ascii=False) + "\n"
    if len(text.encode()) > LARGEST:
        raise InvalidInput(
            f"As a campaign file, {case} would be over the limit of {LARGEST >> 20} MiB. "
            f"`calibrant run {case}` takes it as it is."
        )
    return {path: text}


def _from_sample(sample: Path, path: Path) -> dict[Path, str]:
    from calibrant.service.checks.log_limits import starting_point

    log, aims = starting_point(sample)
    relative = os.path.relpath(sample.resolve(), path.parent.resolve())
    reading = f"iteration_column = {toml_value(log.counter)}\n" if log.counter else ""
    if log.names[0] == "column1":
        reading += f"columns = {toml_value(log.names)}  # it has no header\n"
    batch = min(log.iterations, 25)
    one_shot = batch < 5
    text = _FROM_SAMPLE.format(
        name=toml_value(sample.name),
        sample=toml_value("{model_dir}/" + relative.replace("{", "{{").replace("}", "}}")),
        output=toml_value(re.sub(r"[{}*]", "_", sample.name)),
        reading=reading,
        continuation="none" if one_shot else "restart",
        targets="\n".join(_target(name, *aim) for name, aim in list(aims.items())[:MOST_TARGETS]),
        search="" if one_shot else f"batch_iterations = {batch}\nburn_in = {batch * 2 // 5}\n",
    )
    return {path: text}


def _target(name: str, mean: float, sd: float) -> str:
    tolerance = float(f"{max(3 * sd, 0.02 * abs(mean)):.2g}") or 0.01
    value = round(mean, 2 - math.floor(math.log10(tolerance)))
    return f"{toml_key(name)} = {{ value = {value:.10g}, tolerance = {tolerance:.10g} }}"
