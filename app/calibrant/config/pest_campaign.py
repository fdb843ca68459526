"""A PEST control file as a campaign that has the same objective function, Φ."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from calibrant.answers.number_format import listed
from calibrant.config.pest_control import (
    ControlFile,
    Observation,
    Parameter,
    PriorEquation,
    side_of,
)
from calibrant.config.pest_model import model_of
from calibrant.config.pest_sections import IGNORED
from calibrant.errors import InvalidInput
from calibrant.spec.campaign import MOST_FORECASTS, MOST_PARAMETERS, MOST_TARGETS, usual_budget
from calibrant.spec.expressions import quoted
from calibrant.spec.search import MOST_BATCHES

Table = dict[str, Any]

_USED_OPTIONS = {
    *("pestmode", "noptmax", "additional_ins_delimiters", "enforce_tied_bounds"),
    *("forecasts", "predictions", "phimlim", "phimaccept", "wfmin", "wfmax"),
}
_OTHER_PROBLEMS = {
    "tie_by_group": "ties each group's parameters together",
    "parcov": "gives the parameters a prior covariance",
    "parcov_filename": "gives the parameters a prior covariance",
    "obscov": "gives the observations a covariance",
    "obscov_filename": "gives the observations a covariance",
    "obsreref": "changes the observations as the search goes",
}
# PEST moves a little at a time, so its users set bounds far beyond any value that they expect.
_WIDE_DECADES, _WIDE_MULTIPLE, _WIDE_ABOUT_ZERO = 4, 20, 1e6


def campaign_of(case: ControlFile) -> tuple[Table, list[str]]:
    """Its definition, and notes on what is ignored. InvalidInput if it is another problem."""
    _refuse_other_problems(case)
    notes = list(_ignored(case))
    parameters, derived = _parameters(case)
    targets, forecasts = _targets(case, notes), _forecasts(case)
    metrics = {key: [name] for name, target in targets.items() for key in target["observed"]}
    for name, forecast in forecasts.items():
        metrics[forecast["column"]].append(name)
    equations = {name: _equation(case, each, parameters) for name, each in case.equations.items()}
    regularises = any("regularises" in each and each["weight"] for each in equations.values())
    if not regularises:
        equations = {name: each for name, each in equations.items() if "regularises" not in each}
    # An iteration of PEST costs at least a run for each parameter, and one more.
    asked = int(case.number("noptmax") or 0) * (len(parameters) + 1)
    budget = min(max(asked, usual_budget(len(parameters))), MOST_BATCHES)
    definition = {
        "model": model_of(case, metrics, notes),
        "search": {"goal": "fit", "max_batches": budget},
        "parameters": parameters,
        "derived": derived,
        "scaling": {
            name: {"scale": each.scale, "offset": each.offset}
            for name, each in case.parameters.items()
            if (each.scale, each.offset) != (1, 0)
        },
        "regularisation": _regularisation(case, notes) if regularises else None,
        "prior_information": equations,
        "forecasts": forecasts,
        "targets": targets,
    }
    return {key: table for key, table in definition.items() if table}, notes


def _is_regularisation(case: ControlFile) -> bool:
    return "pestmode" in case.settings and case.settings["pestmode"].text.lower()[:5] == "regul"


def _refuse_other_problems(case: ControlFile) -> None:
    mode = case.settings.get("pestmode")
    if mode and mode.text.lower() != "estimation" and not _is_regularisation(case):
        raise mode.fault(
            f'the mode is "{mode.text[:40]}", and only estimation and regularisation are supported.'
        )
    for name, line in case.settings.items():
        what = _OTHER_PROBLEMS.get(name) if case.is_set(name) else None
        if name.startswith(("opt_", "mou_")):
            what = "makes this an optimisation, with objectives and not observations"
        if name == "glm_normal_form" and line.text.lower() == "prior":
            what = "adds the parameters' prior to the objective function"
        if what:
            cure = "Remove it to fit the observations without it."
            raise line.fault(f"{name} {what}, which is not supported. {cure}")
    for line in case.sections["observation groups"]:
        # A number after a group's name is its target, which only steers PEST's search.
        if files := [word for word in line.fields[1:] if word.strip("0123456789.+-eEdD")]:
            raise line.fault(
                f"the covariance file {files[0]} is not supported. Remove it, and give the "
                "group's observations weights."
            )
    for row in case.sections.external("observation groups", ()):
        if any("cov" in column for column in row.cells):
            raise row.line.fault("a covariance file is not supported. Remove it, and give weights.")
    for each in case.observations.values() if _is_regularisation(case) else ():
        if each.group.startswith("regul") and each.weight:
            raise each.line.fault(
                f'"{each.name}" is an observation in a regularisation group, which is not '
                "supported. Write it as prior information, or use the mode estimation."
            )


def _ignored(case: ControlFile) -> Iterator[str]:
    sections = case.sections
    named = [name for name in IGNORED if name in sections.lines or name in sections.tables]
    named += ["regularisation"] * ("phimlim" in case.settings and not _is_regularisation(case))
    options = [name for name in sections.options if name not in _USED_OPTIONS]
    parts = ["lambdas, tolerances and change limits"]
    parts += [f"the section{'s' * (len(named) > 1)} {listed(named, most=12)}"] * bool(named)
    parts += [f"the option{'s' * (len(options) > 1)} {listed(options, most=30)}"] * bool(options)
    yield f"Ignored, since Calibrant has a search of its own: {'; '.join(parts)}."
    for column in case.unused_columns:
        yield f"The column {column} is ignored. Only the weights count."
    if (iterations := case.number("noptmax")) is not None and iterations <= 0:
        yield f"NOPTMAX is {iterations:g}, at which PEST does not fit. `calibrant run` still does."
    counts = len(case.parameters), len(case.observations), len(case.equations)
    for name, count in zip(("npar", "nobs", "nprior"), counts, strict=True):
        if (stated := case.number(name)) not in (None, count):
            yield f"{name.upper()} is {stated:g}, but the {count:,} that are listed are used."


def _parameters(case: ControlFile) -> tuple[Table, Table]:
    """Those to search, and those that are fixed or tied."""
    adjustable = {
        name: _adjustable(case, each)
        for name, each in case.parameters.items()
        if each.transform in ("none", "log") and not each.low == each.initial == each.high
    }
    if not 1 <= len(adjustable) <= MOST_PARAMETERS:
        raise InvalidInput(
            f"{case.path} has {len(adjustable):,} adjustable parameters, and Calibrant takes 1 to "
            f"{MOST_PARAMETERS}. {'Fix or tie some' if adjustable else 'Make one none or log'}."
        )
    derived = {}
    for name, each in case.parameters.items():
        if each.transform == "tied" and each.parent in adjustable:
            derived[name] = f"{_ratio(case, each)!r} * {quoted(str(each.parent))}"
        elif name not in adjustable:
            derived[name] = repr(each.initial)
    return adjustable, derived


def _ratio(case: ControlFile, tied: Parameter) -> float:
    return tied.initial / case.parameters[str(tied.parent)].initial


def _adjustable(case: ControlFile, own: Parameter) -> Table:
    low, high, start = own.low, own.high, own.initial
    for child in case.parameters.values() if case.is_set("enforce_tied_bounds") else ():
        if child.transform == "tied" and child.parent == own.name and child.initial:
            if not child.low <= child.initial <= child.high:
                raise child.line.fault(f'the initial value of "{child.name}" is out of its bounds.')
            ends = sorted(bound / _ratio(case, child) for bound in (child.low, child.high))
            low, high = max(low, min(ends[0], start)), min(high, max(ends[1], start))
    if not low <= start <= high:
        bounds = f"{low:g} and {high:g}"
        raise own.line.fault(f'the initial value of "{own.name}" must lie between {bounds}.')
    if own.transform == "log" and low <= 0:
        raise own.line.fault(f'"{own.name}" is log-transformed, so its bounds must be above 0.')
    if not own.scale:
        raise own.line.fault(f'the scale of "{own.name}" is 0, so the model would never see it.')
    table: Table = {"low": low, "high": high, "start": start}
    if own.transform == "log":
        is_wide = math.log10(high) - math.log10(low) > _WIDE_DECADES
        return table | {"scale": "log"} | ({"reach": 1.0} if is_wide else {})
    is_wide = high - low > (_WIDE_MULTIPLE * abs(start) or _WIDE_ABOUT_ZERO)
    return table | ({"reach": abs(start) or 1.0} if is_wide else {})


def _one_sided(group: str) -> Table:
    return {"one_sided": side} if (side := side_of(group)) else {}


def _targets(case: ControlFile, notes: list[str]) -> Table:
    groups: dict[str, list[Observation]] = defaultdict(list)
    for each in case.observations.values():
        groups[each.group].append(each)
    every = dict.fromkeys([*groups, *(each.group for each in case.equations.values())])
    if one_sided := [name for name in every if side_of(name)]:
        notes.append(
            f"Groups that are inequalities by their names: {listed(one_sided)}. PEST and "
            "PESTPP-GLM would count a miss on either side."
        )
    if len(groups) > MOST_TARGETS:
        smallest = sorted(groups, key=lambda name: -len(groups[name]))[MOST_TARGETS - 3 :]
        notes.append(f"The {len(smallest):,} smallest groups are shown together. Φ is the same.")
        for name in smallest:
            side = side_of(name) or ""
            groups[f"other groups {side.replace('_', ' ')}".strip()] += groups.pop(name)
    return {
        name: {"by_name": True}
        | _one_sided(own[0].group)
        | {"observed": {each.name: each.value for each in own}}
        | {"weights": {each.name: each.weight for each in own}}
        for name, own in groups.items()
    }


def _forecasts(case: ControlFile) -> Table:
    line = case.settings.get("forecasts") or case.settings.get("predictions")
    names = line.text.lower().replace(",", " ").split() if line else []
    for name in names:
        if line and name not in case.observations:
            raise line.fault(f'the forecast "{name}" is not an observation.')
    groups = {each.group for each in case.observations.values()}
    return {n + " (forecast)" * (n in groups): {"column": n} for n in names[:MOST_FORECASTS]}


def _equation(case: ControlFile, given: PriorEquation, adjustable: Table) -> Table:
    """In the adjustable parameters alone: a fixed one goes into the value."""
    terms: dict[str, dict[str, float]] = {}
    value = given.value
    for term in given.terms:
        own, factor = case.parameters[term.parameter], term.factor
        name = own.parent if own.transform == "tied" else own.name
        if name not in adjustable:
            value -= factor * (math.log10(own.initial) if term.is_log else own.initial)
            continue
        ratio = _ratio(case, own) if own.transform == "tied" else 1
        if term.is_log and ratio <= 0:
            raise given.line.fault(f'log({own.name}) is not supported, as "{name}" is negative.')
        value -= factor * math.log10(ratio) if term.is_log else 0
        kind = terms.setdefault("log10" if term.is_log else "linear", {})
        kind[name] = kind.get(name, 0) + factor * (1 if term.is_log else ratio)
    regularises = _is_regularisation(case) and given.group.startswith("regul")
    own_keys = {"value": value, "weight": given.weight} | _one_sided(given.group)
    return terms | own_keys | ({"regularises": True} if regularises else {})


def _regularisation(case: ControlFile, notes: list[str]) -> Table:
    if (limit := case.number("phimlim")) is None or limit <= 0:
        raise InvalidInput(f"{case.path} is in regularisation mode, and needs a PHIMLIM above 0.")
    notes.append(
        "In regularisation mode, the weights of the regul groups are scaled together until the "
        f"measurement objective function is PHIMLIM, {limit:g}. That is the misfit that is shown."
    )
    groups = {each.group for each in case.equations.values() if each.group.startswith("regul")}
    if len(groups) > 1 and case.is_set("iregadj"):
        notes.append("IREGADJ is ignored: the regul groups keep their weights against each other.")
    accept = case.number("phimaccept") or 0
    found = {
        "misfit": limit,
        "accept": accept if accept > limit else None,
        "least_factor": min(max(case.number("wfmin") or 1e-10, 1e-30), 1e30),
        "most_factor": min(max(case.number("wfmax") or 1e10, 1e-30), 1e30),
    }
    return {key: value for key, value in found.items() if value}
