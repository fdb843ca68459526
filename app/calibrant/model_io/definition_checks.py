"""Finding the faults of a model's definition that need no run to show."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from calibrant.errors import InvalidInput, invalid, under
from calibrant.model_io.output import model_of, parsers
from calibrant.model_io.run_folder import mentions_directory, sources, templates_of
from calibrant.model_io.templates import Template
from calibrant.readers.formats.pattern import compile_pattern
from calibrant.readers.formats.pest import read_instructions
from calibrant.readers.records import canonical, listing
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.expressions import quoted
from calibrant.spec.model import Model
from calibrant.spec.parameter_axis import Axis
from calibrant.spec.parameters import Scaling
from calibrant.spec.placeholders import facts, names_in, written

_COARSE = 1e-3  # of a parameter's range
_SAMPLES = (0.0, 1.0, 0.3183099, 0.7071068)  # of each range: its ends, and values with many digits


def check_definition(spec: CampaignSpec) -> list[str]:
    """Raise InvalidInput at a fault. Return warnings of what may or may not be one."""
    model = model_of(spec)
    _check_directory(model)
    _check_links(model)
    sources(model, "copy_in")
    _check_names_read(spec)
    with _under("model.templates"):
        return list(dict.fromkeys(_input_warnings(spec, model)))


def unmentioned(spec: CampaignSpec) -> list[str]:
    """The parameters that can reach the model only through CALIBRANT_PARAMETERS."""
    mentioned = {name for name, _, _ in _uses(model_of(spec), _sample(spec, 0.5))}
    mentioned |= spec.space.constraints.sources_of(mentioned)
    return [name for name in spec.parameters if name not in mentioned]


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        raise under(key, error) from None


def _check_directory(model: Model) -> None:
    if model.directory is not None and not Path(model.directory).is_absolute():
        problem = f'"{model.directory}" is relative.'
        raise invalid("model.directory", "invalid_value", problem, "Give it in full.")
    named = mentions_directory(model)
    files = model.templates or model.copy_in or model.link_in
    if model.directory is None and (named or files or any(o.instructions for o in model.output)):
        cure = "Give the folder of the model's files."
        raise invalid("model.directory", "required", "is required.", cure)


def _check_links(model: Model) -> None:
    """A run must not write through a link into the user's own files."""
    linked = {source.name for source in sources(model, "link_in")}
    for path in [*(model.templates or ()), *(o.file for o in model.output if o.file)]:
        if (top := Path(path).parts[0]) in linked:
            cure = f'Move "{top}" to model.copy_in.'
            problem = f'every run would write the same "{path}".'
            raise invalid("model.link_in", "incompatible", problem, cure)


def _check_names_read(spec: CampaignSpec) -> None:
    """Patterns and instructions say what they will read before there is anything to read."""
    names: list[str] = []
    open_ended = False
    for parser in parsers(spec):
        output, columns = parser.output, parser.columns or []
        only = "value" if parser.with_series else columns[0] if len(columns) == 1 else None
        names += output.derived or ()
        with _under("model.output"):
            if output.pattern is not None:
                names += compile_pattern(output.pattern, only)[1]
            elif output.instructions is not None:
                names += read_instructions(parser.directory / output.instructions).observations
            else:
                names += output.columns or ()
                open_ended |= not output.columns
    for metric, target in spec.scalars.items():
        if not open_ended and canonical(target.column or metric) not in map(canonical, names):
            raise InvalidInput(
                f'targets.{metric}: no output reads "{target.column or metric}" (they read: '
                f"{listing(names)}). Set targets.{metric}.column."
            )


def _input_warnings(spec: CampaignSpec, model: Model) -> Iterator[str]:
    middle = _sample(spec, 0.5)
    for template in templates_of(model).values():
        yield from template.near_misses(middle)
        if not template.fields(middle):
            raise InvalidInput(
                f"{template.path} has no placeholder. Write {{{next(iter(spec.parameters))}}} "
                "where the value goes, or list the file under model.copy_in."
            )
        if template.is_pest:
            yield from _implied_decimals(spec, template)
    space = spec.space
    for share in _SAMPLES:
        values = _sample(spec, share)
        vector = space.vector_at(np.full(space.dimension, share))
        for name, text, place in _uses(model, values):
            if name in spec.parameters and _is_coarse(spec, name, vector[name], text):
                yield (
                    f"{place} rounds {name}, so the model will not get the value that is "
                    f"reported. Give it more digits, or give {name} a step."
                )


def _implied_decimals(spec: CampaignSpec, template: Template) -> Iterator[str]:
    whole = spec.space.constraints.whole - (spec.scaling or {}).keys()
    fields = {f.name: f for f in template.fields(_sample(spec, _SAMPLES[-1])) if f.name in whole}
    for name, field in fields.items():
        text = field.text.strip()
        yield (
            f"{template.path} gets {name} as a whole number with no point, such as {text}. A "
            f"Fortran format such as F10.3 would read that as {int(text) / 1000:g}. If the model "
            f'reads it as a real number, add real_{name} = "1.0 * {quoted(name)}" under [derived], '
            "and put that name in the field."
        )


def _is_coarse(spec: CampaignSpec, name: str, value: float, text: str) -> bool:
    scaling = (spec.scaling or {}).get(name, Scaling())
    with np.errstate(all="ignore"):
        seen = np.divide(float(text) - scaling.offset, scaling.scale)
        units = Axis(spec.parameters[name]).to_unit(np.array([value, seen], float))
    return not np.ptp(units) <= _COARSE


def _uses(model: Model, values: dict[str, object]) -> Iterator[tuple[str, str, str]]:
    """Each placeholder's name, what the model will read there, and where that is."""
    for key, words in model.words.items():
        for name, form in (found for word in words for found in names_in(word, values)):
            yield name, written(name, values[name], form), f"model.{key}"
    for template in templates_of(model).values():
        yield from {(f.name, f.text, str(template.path)) for f in template.fields(values)}


def _sample(spec: CampaignSpec, share: float) -> dict[str, object]:
    space = spec.space
    parameters = space.vector_at(np.full(space.dimension, share))
    longest = spec.batch_length * spec.search.max_batches
    return facts(longest, longest, spec.search.max_seed, "", "") | spec.typed(parameters)
