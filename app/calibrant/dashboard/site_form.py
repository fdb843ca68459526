"""The form for a site. The common keys have fields, and every other goes into a box of TOML."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from starlette.datastructures import FormData

from calibrant.config.toml_text import toml_text
from calibrant.dashboard.definition_text import (
    Table,
    command_text,
    lines_in,
    take_lines,
    text_in,
    with_toml,
    words_in,
)
from calibrant.dashboard.forms import FormErrors


class Setting(NamedTuple):
    label: str
    hint: str | None = None
    is_number: bool = False


class Scheduler(NamedTuple):
    title: str
    settings: dict[str, Setting]


SCHEDULERS = {
    "slurm": Scheduler(
        "Slurm",
        {
            "partition": Setting("Partition"),
            "account": Setting("Account"),
            "time": Setting("Time limit of a job", "Such as 14:00:00."),
            "cpus": Setting("CPUs", "For each task.", is_number=True),
            "memory": Setting("Memory", "Such as 16G."),
        },
    ),
    "grid_engine": Scheduler(
        "Grid Engine",
        {
            "queue": Setting("Queue"),
            "project": Setting("Project"),
            "time": Setting("Time limit of a job", "Such as 14:00:00."),
            "slots": Setting("Slots", is_number=True),
            "parallel_environment": Setting("Parallel environment", "Such as smp."),
        },
    ),
    "kubernetes": Scheduler(
        "Kubernetes",
        {
            "image": Setting("Image", "It has the model in it."),
            "namespace": Setting("Namespace"),
            "cpus": Setting("CPUs"),
            "memory": Setting("Memory", "Such as 16Gi."),
        },
    ),
    "commands": Scheduler(
        "Another, through its own commands",
        {
            "submit": Setting("Command that submits a job"),
            "list": Setting("Command that lists jobs", "It prints NAME ID STATE for each."),
            "cancel": Setting("Command that cancels jobs"),
        },
    ),
}
_LISTS = ("setup", "host_setup")
_FIELDS = (
    *("label", "host", "folder", "ssh_options", "capacity", "scheduler", "more", *_LISTS),
    *(f"{name}-{key}" for name, each in SCHEDULERS.items() for key in each.settings),
)


@dataclass
class SiteForm:
    texts: dict[str, str] = field(default_factory=lambda: dict.fromkeys(_FIELDS, ""))

    @classmethod
    def posted(cls, form: FormData) -> Self:
        return cls({name: text_in(form, name) for name in _FIELDS})

    @classmethod
    def of(cls, label: str, definition: Mapping[str, Any]) -> Self:
        form, rest = cls(), deepcopy(dict(definition))
        texts = form.texts
        texts |= {key: str(rest.pop(key, "")) for key in ("host", "folder", "capacity")}
        texts |= {key: take_lines(rest, key) for key in _LISTS}
        texts |= {"label": label, "ssh_options": command_text(rest.pop("ssh_options", ()))}
        for name in SCHEDULERS.keys() & rest.keys():
            texts["scheduler"], own = name, rest[name]
            for key in SCHEDULERS[name].settings:
                if str(own.get(key, "")).isprintable():  # a field has one line
                    texts[f"{name}-{key}"] = str(own.pop(key, ""))
        form.texts["more"] = toml_text(without_empty(rest))
        return form

    def definition(self, faults: FormErrors) -> Table:
        texts = self.texts
        site: Table = {
            "host": texts["host"] or None,
            "folder": texts["folder"] or None,
            "ssh_options": words_in("ssh_options", texts["ssh_options"], faults) or None,
            "capacity": faults.number("capacity", texts["capacity"]) if texts["capacity"] else None,
            **{key: lines_in(texts[key]) or None for key in _LISTS},
        }
        for key in site:
            faults.expect((key,), key)
        if scheduler := SCHEDULERS.get(name := texts["scheduler"]):
            site[name] = {}
            for key, setting in scheduler.settings.items():
                faults.expect((name, key), place := f"{name}-{key}")
                if text := texts[place]:
                    site[name][key] = faults.number(place, text) if setting.is_number else text
        return with_toml(site, "more", texts["more"], faults)


def without_empty(definition: Mapping[str, Any]) -> Table:
    """A stored site has its empty lists and tables written out."""

    def filled(table: Mapping[str, Any]) -> Table:
        return {key: value for key, value in table.items() if value not in ([], {})}

    return filled({k: filled(v) if isinstance(v, dict) else v for k, v in definition.items()})
