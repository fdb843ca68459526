"""What a PEST control file states. Names are in lower case, since PEST ignores theirs."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar
from unicodedata import normalize

from calibrant.config.pest_sections import Line, Row, Sections, number_in, read_sections
from calibrant.errors import InvalidInput
from calibrant.spec.validation import suggest

_PARAMETER = ("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd", "pargp")
_SCALING = ("scale", "offset")
_OBSERVATION = ("obsnme", "obsval", "weight", "obgnme")
_TRANSFORMS = ("none", "log", "fixed", "tied")
# By the start of a group's name, as in pyemu: in ">@", it is the observed value that is greater.
_SIDES = {"at_most": ("l_", "less", ">@"), "at_least": ("g_", "greater", "<@")}
_TERM = re.compile(
    r"\s*(?P<sign>[+-]?)\s*(?P<factor>[+-]?[\d.]+(?:[ed][+-]?\d+)?)\s*\*\s*"
    r"(?:log\s*\(\s*(?P<logged>\S+?)\s*\)(?=[\s+-]|$)|(?P<plain>\S+))"
)


@dataclass(frozen=True)
class Parameter:
    line: Line
    name: str
    transform: str
    initial: float
    low: float
    high: float
    scale: float
    offset: float
    command: float  # DERCOM
    parent: str | None


@dataclass(frozen=True)
class Observation:
    line: Line
    name: str
    value: float
    weight: float
    group: str


@dataclass(frozen=True)
class Term:
    factor: float
    parameter: str
    is_log: bool


@dataclass(frozen=True)
class PriorEquation(Observation):
    terms: tuple[Term, ...]

    def at(self, values: Mapping[str, float]) -> float:
        pairs = ((term, values[term.parameter]) for term in self.terms)
        return sum(term.factor * (math.log10(x) if term.is_log else x) for term, x in pairs)


@dataclass(frozen=True)
class FilePair:
    line: Line
    pest_file: str  # a template, or instructions
    model_file: str


@dataclass(frozen=True)
class ControlFile:
    sections: Sections
    settings: dict[str, Line]  # the control data, the regularisation and the options, by name
    parameters: dict[str, Parameter]
    observations: dict[str, Observation]
    equations: dict[str, PriorEquation]
    inputs: list[FilePair]
    outputs: list[FilePair]
    unused_columns: list[str]

    @property
    def path(self) -> Path:
        return self.sections.path

    def number(self, setting: str) -> float | None:
        line = self.settings.get(setting)
        return line.number_in(line.text, setting.upper()) if line else None

    def is_set(self, option: str) -> bool:
        line = self.settings.get(option)
        return line is not None and line.text.lower() not in ("", "false", "f", "0")


_Named = TypeVar("_Named", Parameter, Observation, PriorEquation)


def side_of(group: str) -> str | None:
    """Where the model must keep to, if the group is of inequalities."""
    return next((side for side, starts in _SIDES.items() if group.startswith(starts)), None)


def is_control_file(path: Path) -> bool:
    return path.suffix.lower() == ".pst"


def read_control_file(path: Path) -> ControlFile:
    sections = read_sections(path)
    settings = _by_position(sections) | sections.options
    parameters = _with_parents(_by_name(_parameters(sections), "parameter"), sections)
    rows = [_row(line, _OBSERVATION, "obgnme") for line in sections["observation data"]]
    rows += sections.external("observation data", _OBSERVATION)
    observations = _by_name(map(_observation, rows), "observation")
    equations = _by_name(_equations(sections, parameters), "prior equation")
    for name in equations.keys() & observations.keys():
        raise equations[name].line.fault(f'"{name}" is also an observation. Rename one.')
    inputs, outputs = _files(sections, settings)
    needed = {
        "parameter": parameters,
        "observation": observations,
        "model command line": sections["model command line"],
        "template": inputs,
        "instruction file": outputs,
    }
    for kind in (kind for kind, found in needed.items() if not found):
        raise InvalidInput(f"{path} has no {kind}. Check that the file is complete.")
    unused = ["standard_deviation"] * any("standard_deviation" in row.cells for row in rows)
    found = parameters, observations, equations, inputs, outputs, unused
    return ControlFile(sections, settings, *found)


def _by_position(sections: Sections) -> dict[str, Line]:
    """The settings that matter here, of those that version 1 gives by their place."""
    layouts = {
        "control data": {
            1: ("npar", "nobs", "npargp", "nprior"),
            2: ("ntplfle", "ninsfle"),
            6: ("noptmax",),
        },
        "regularisation": {0: ("phimlim", "phimaccept"), 1: ("wfinit", "wfmin", "wfmax")},
    }
    found: dict[str, Line] = {}
    for section, layout in layouts.items():
        for index, line in enumerate(sections[section]):
            pairs = zip(layout.get(index, ()), line.fields, strict=False)
            found |= {name: replace(line, text=text) for name, text in pairs}
    for line in sections["control data"][:1]:
        found["pestmode"] = replace(line, text=line.fields[-1])
    for line in sections["control data"][2:3]:
        found |= {"obsreref": line} if re.search(r"\bobsreref", line.text, re.I) else {}
    for line in sections["regularisation"][2:3]:
        found |= {"iregadj": replace(line, text="".join(line.fields[2:3]))}
    return found


def _row(line: Line, columns: Sequence[str], word: str, optional: Sequence[str] = ()) -> Row:
    """Remarks may follow the fields, unless a number where a `word` is due shows a shift."""
    fields, every = line.fields, (*columns, *optional)
    cells = dict(zip(every, fields, strict=False))
    is_shifted = len(fields) > len(columns) and number_in(cells[word]) is not None
    if len(fields) < len(columns) or (is_shifted and len(fields) > len(every)):
        raise line.fault(
            f"there are {len(fields)} fields, where {len(columns)} are expected, with white space "
            f"between them: {' '.join(columns).upper()}."
        )
    return Row(line, cells)


def _by_name(found: Iterable[_Named], kind: str) -> dict[str, _Named]:
    named: dict[str, _Named] = {}
    for each in found:
        if (first := named.setdefault(each.name, each)) is not each:
            raise each.line.fault(f'the {kind} "{each.name}" is on line {first.line.number} too.')
    return named


def _parameters(sections: Sections) -> Iterator[Parameter]:
    lines = [line for line in sections["parameter data"] if len(line.fields) != 2]
    rows = [_row(line, _PARAMETER + _SCALING, "pargp", ["dercom"]) for line in lines]
    required = "parnme", "partrans", "parval1", "parlbnd", "parubnd"
    for row in (*rows, *sections.external("parameter data", required)):
        if (transform := row.text("partrans").lower()) not in _TRANSFORMS:
            cure = suggest(transform, _TRANSFORMS)
            raise row.line.fault(f'there is no transform "{transform[:40]}". {cure}')
        initial = row.number("parval1")
        unused = initial if transform in ("fixed", "tied") else None
        yield Parameter(
            row.line,
            row.text("parnme").lower(),
            transform,
            initial,
            low=row.number("parlbnd", unused),
            high=row.number("parubnd", unused),
            scale=row.number("scale", 1),
            offset=row.number("offset", 0),
            command=number_in(row.cells.get("dercom", "")) or 1,
            parent=row.cells.get("partied", "").lower() or None,
        )


def _with_parents(parameters: dict[str, Parameter], sections: Sections) -> dict[str, Parameter]:
    ties = [line for line in sections["parameter data"] if len(line.fields) == 2]
    for line in ties + sections["tied parameter data"]:
        child, parent = line.fields[0].lower(), line.fields[-1].lower()
        if child not in parameters or parameters[child].transform != "tied":
            raise line.fault(f'this ties "{child}" to "{parent}", but it is no tied parameter.')
        parameters[child] = replace(parameters[child], parent=parent)
    for each in (each for each in parameters.values() if each.transform == "tied"):
        if each.parent is None:
            cure = f'Add the line "{each.name} PARENT" after the parameters.'
            raise each.line.fault(f'"{each.name}" is tied to nothing. {cure}')
        above = parameters.get(each.parent)
        if above is None or above.transform not in ("none", "log") or not above.initial:
            raise each.line.fault(
                f'"{each.name}" is tied to "{each.parent}", which must be an adjustable parameter '
                "whose initial value is not 0."
            )
    return parameters


def _observation(row: Row) -> Observation:
    for column in row.cells.keys() & {"less_than", "greater_than"}:
        if row.cells[column].lower() != "nan":
            cure = f'Make the limit its value, and put it in a group named "{column}".'
            raise row.line.fault(f"limits in the column {column} are not supported. {cure}")
    if (weight := row.number("weight")) < 0:
        raise row.line.fault(f"the weight is {weight:g}, and must be 0 or more.")
    name, group = row.text("obsnme").lower(), normalize("NFC", row.text("obgnme").lower())
    return Observation(row.line, name, row.number("obsval"), weight, group)


def _equations(sections: Sections, parameters: Mapping[str, Parameter]) -> Iterator[PriorEquation]:
    lines: list[Line] = []
    for line in sections["prior information"]:
        if line.text.startswith("&") and lines:
            lines[-1] = replace(lines[-1], text=f"{lines[-1].text} {line.text[1:]}")
        else:
            lines.append(line)
    for row in sections.external("prior information", ("pilbl", "equation", "weight", "obgnme")):
        parts = map(row.text, ("pilbl", "equation", "weight", "obgnme"))
        lines.append(replace(row.line, text=" ".join(parts)))
    for line in lines:
        left, _, right = line.text.lower().partition("=")
        name, _, sum_of_terms = " ".join(left.split()).partition(" ")
        if len(ending := right.split()) != 3 or not sum_of_terms:
            example = "pi1 1.0 * log(a) - 2.0 * b = 1.6 2.0 group"
            raise line.fault(f"an equation ends with its value, weight and group: {example}")
        own = _observation(Row(line, dict(zip(_OBSERVATION, (name, *ending), strict=True))))
        terms = tuple(_terms(line, sum_of_terms, parameters))
        yield PriorEquation(line, name, own.value, own.weight, own.group, terms)


def _terms(line: Line, text: str, parameters: Mapping[str, Parameter]) -> Iterator[Term]:
    position = 0
    while position < len(text):
        if not (term := _TERM.match(text, position)) or (position and not term["sign"]):
            problem = f'"{text[position:].strip()[:40]}" is not a term'
            raise line.fault(f"{problem}. Write each as + 2.0 * b, or as - 1.0 * log(a).")
        if (name := term["logged"] or term["plain"]) not in parameters:
            raise line.fault(f'"{name}" is not a parameter. {suggest(name, parameters)}')
        own = parameters[name]
        if term["logged"] and (own.low if own.transform in ("none", "log") else own.initial) <= 0:
            raise line.fault(f'"{name}" may be 0 or less, which has no logarithm.')
        factor = line.number_in(term["factor"], "a factor") * (-1 if term["sign"] == "-" else 1)
        yield Term(factor, name, bool(term["logged"]))
        position = term.end()


def _files(sections: Sections, settings: Mapping[str, Line]) -> tuple[list[FilePair], ...]:
    def pairs(section: str) -> list[FilePair]:
        found = []
        for line in sections[section]:
            if len(line.fields) != 2:
                raise line.fault("give two files, with quotes round a name that has spaces.")
            found.append(FilePair(line, *line.fields))
        rows = sections.external(section, ("pest_file", "model_file"))
        return found + [FilePair(r.line, r.text("pest_file"), r.text("model_file")) for r in rows]

    both, count = pairs("model input/output"), 0
    if both:
        if (line := settings.get("ntplfle")) is None:
            raise both[0].line.fault("the control data do not say how many of these are templates.")
        count = int(line.number_in(line.text, "NTPLFLE"))
        if not 0 < count < len(both):
            raise line.fault(f"NTPLFLE is {count}, but {len(both)} pairs of files are listed.")
    return both[:count] + pairs("model input"), both[count:] + pairs("model output")
