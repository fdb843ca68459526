"""One function a parser. Each makes an input in `folder` from `chance`, and reads it."""

import json
from contextlib import suppress

import numpy as np

from calibrant.config.campaign_file import read_definition
from calibrant.config.target_table import read_targets
from calibrant.errors import InvalidInput
from calibrant.model_io.definition_checks import check_definition
from calibrant.model_io.iteration_numbers import Expected
from calibrant.model_io.output import read_output
from calibrant.model_io.shortfall import shortfall
from calibrant.model_io.templates import Template
from calibrant.readers.log import read_log
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.expressions import Expression
from calibrant.spec.model import Output
from calibrant.spec.search import Search
from tests.support import pest_case
from tests.support.fuzzing import containers, samples
from tests.support.fuzzing.mutation import cut_short, mutated, saved_otherwise

_SCALAR = {"value": 1, "tolerance": 1}
_SERIES = [
    {"observed": {"a": 1, "b": 2}, "key": "place"},
    {"observed": {"2020-01-02": 1, "2020-01-03T12:00": 2}, "key": "date", "interpolate": True},
    {"observed": {"1": 1, "2": 2}, "key": "time"},
]
_PARAMETERS = {"x": {"values": [0, 1]}}


def _one_of(choices, chance):
    return mutated(chance.choice(choices), chance, choices)


def _text(choices, chance):
    return _one_of(choices, chance).decode(errors="replace")


def _file(path, choices, chance):
    path.write_bytes(saved_otherwise(_one_of(choices, chance), chance))
    return path


def _options(chance, but=()):
    keys = [key for key in samples.READ_OPTIONS if key not in but]
    chosen = chance.sample(keys, chance.choice([0, 0, 0, 1, 1, 2]))
    return {key: chance.choice(samples.READ_OPTIONS[key]) for key in chosen}


def _campaign(folder, chance, output):
    model = {"command": ["x"], "output": {"file": "out", **output}, "directory": str(folder)}
    model["continuation"] = chance.choice(["resume", "restart", "none"])
    targets = {"up": chance.choice([_SCALAR, _SCALAR, _SCALAR, *_SERIES])}
    targets |= {"down": _SCALAR} if chance.random() < 0.3 else {}
    return CampaignSpec.parse({"model": model, "parameters": _PARAMETERS, "targets": targets})


def _follow(folder, chance, spec, data):
    """As polls read a file while it grows, and once more at its end."""
    last = 1 if spec.continuation == "none" else 6
    first = chance.choice([1, 1, 4]) if spec.continuation == "resume" else 1
    expected = Expected(first, last, folder, folder, resumes=spec.continuation == "resume")
    counters = cursors = None
    for size in sorted(chance.randint(0, len(data)) for _ in range(chance.choice([0, 2]))):
        (folder / "out").write_bytes(data[:size])
        with suppress(InvalidInput):
            found = read_output(spec, expected, False, counters, cursors)
            counters, cursors = json.loads(json.dumps([found.counters, found.cursors]))
    (folder / "out").write_bytes(data)
    found = read_output(spec, expected, True, counters)
    for row in found.rows.values():
        spec.outputs.pack(row)
    shortfall(spec, expected, found.rows, found)


def log(folder, chance):
    path = _file(folder / "out", samples.OUTPUTS + samples.CASE_OUTPUTS, chance)
    read_log(path, Output.parse({"file": "out", **_options(chance)}), chance.random() < 0.1)


def output(folder, chance):
    options = _options(chance)
    if chance.random() < 0.1:
        options["pattern"] = chance.choice(samples.PATTERNS)
    data = saved_otherwise(_one_of(samples.OUTPUTS, chance), chance)
    _follow(folder, chance, _campaign(folder, chance, options), data)


def container(folder, chance):
    chance.choice([containers.hdf5, containers.netcdf, containers.parquet])(folder / "out", chance)
    options, data = _options(chance, but=["format"]), (folder / "out").read_bytes()
    if (luck := chance.random()) < 0.3:
        read_log(folder / "out", Output.parse({"file": "out", **options}))
    elif luck < 0.5:
        _observed(folder, chance, options)
    else:
        data = cut_short(data, chance) if luck < 0.55 else data
        _follow(folder, chance, _campaign(folder, chance, options), data)


def instructions(folder, chance):
    steps, data = chance.choice(samples.INSTRUCTIONS)
    if (luck := chance.random()) < 0.7:
        steps = mutated(steps, chance, [each for each, _ in samples.INSTRUCTIONS])
    (folder / "out.ins").write_bytes(saved_otherwise(steps, chance))
    options = {"instructions": "out.ins"} | chance.choice([{}, {}, {"delimiters": ",]^-"}])
    spec = _campaign(folder, chance, options)
    _follow(folder, chance, spec, mutated(data, chance) if luck > 0.5 else data)


def pest_control(folder, chance):
    if chance.random() < 0.5:
        pest_case.write_case(
            folder,
            [*pest_case.PARAMETERS, "twin tied factor 2 0.01 10 all 1 0", "twin rate"],
            equations=["p1 1.0 * log(size) - 2 * log(rate)\n& = 0.6 2 regul"],
            command="sh model.sh",
            ending="* regularisation\n1 1.05\n1 1e-10 1e10\n1.3 0.01\n++forecasts(h1)",
        )
        files = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
        del files["model.py"]
    else:
        files = dict(samples.PEST_TABLES)
    name = chance.choice(["case.pst", "case.pst", *files])
    files[name] = saved_otherwise(mutated(files[name], chance), chance)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    check_definition(CampaignSpec.parse(read_definition(folder / "case.pst")))


def template(folder, chance):
    found = Template(_file(folder / "in.tpl", samples.TEMPLATES, chance))
    value = chance.choice([0.0, 0.25, -1e-300, 1.7e308, 123456.789])
    values = {"a": value, "b": 2.5, "n": 12, "seed": 7}
    list(found.near_misses(values))
    found.render(values)


def expression(_, chance):
    found = Expression(_text(samples.EXPRESSIONS, chance))
    values = {name: np.array([0, -1.5, 1e308, 3]) for name in found.names}
    found.evaluate(values)
    found.margins(values)
    return found.is_whole({"a"}), found.is_equation, found.may_be_undefined


def duration(_, chance):
    Search.parse({"max_time": _text(samples.DURATIONS, chance)})


def keys(_, chance):
    labels = _text(samples.KEYS, chance).split("\n")
    target = {"observed": dict.fromkeys(labels, 1.5), "interpolate": chance.random() < 0.3}
    target |= chance.choice([{}, {}, {"window": {"from": labels[0]}}, {"dates": "day-first"}])
    spec = CampaignSpec.parse({"parameters": _PARAMETERS, "targets": {"up": target}})
    written = _text(samples.KEYS, chance).split("\n")
    spec.targets["up"].series.paired(written, np.ones(len(written)))


def targets(folder, chance):
    if chance.random() < 0.1:
        rows = [line.split(",") for line in samples.TARGET_TABLES[0].decode().split()]
        containers.workbook(folder / "table", chance, rows)
    else:
        _file(folder / "table", samples.TARGET_TABLES, chance)
    found = read_targets(folder / "table", decimal=chance.choice([None, None, ",", "."]))
    CampaignSpec.parse({"parameters": _PARAMETERS, "targets": found})


def observations(folder, chance):
    if chance.random() < 0.1:
        rows = [line.split("\t") for line in samples.OUTPUTS[4].decode().splitlines()]
        containers.workbook(folder / "out", chance, rows)
    else:
        _file(folder / "out", samples.OUTPUTS, chance)
    _observed(folder, chance, _options(chance))


def _observed(folder, chance, options):
    unknown = "iteration_column", "reduce", "stage", "derived"
    given = {"file": "out"} | {key: value for key, value in options.items() if key not in unknown}
    key = chance.choice([None, None, None, "date", "place", ["place", "iteration"]])
    target = {"observed": given} | ({"key": key} if key else {})
    target |= chance.choice([{}, {}, {"sd": "down"}, {"errors": "lognormal"}, {"tolerance": "5%"}])
    path = folder / "campaign.json"
    path.write_text(json.dumps({"parameters": _PARAMETERS, "targets": {"up": target}}))
    CampaignSpec.parse(read_definition(path))


def campaign_file(folder, chance):
    spec = CampaignSpec.parse(read_definition(_file(folder / "c.toml", samples.CAMPAIGNS, chance)))
    if spec.model is not None and not isinstance(spec.model, str):
        check_definition(spec)


PARSERS = {
    each.__name__: each
    for each in (
        *(log, output, container, instructions, pest_control, template),
        *(expression, duration, keys, targets, observations, campaign_file),
    )
}
