"""The slots of the command line, of its settings, and of what only files can say."""

from typer.main import get_command

from calibrant.cli.commands import create_app
from calibrant.cli.commands.init import EXAMPLES
from calibrant.config.campaign_file import _TargetFile
from calibrant.settings import Settings
from calibrant.spec.placeholders import CONVENIENCES, RESERVED
from calibrant.store.admin_tables import ROLES
from tests.promises.slots import LEAST, MOST, gives, takes


def slots():
    found = _of("calibrant", get_command(create_app()))
    for name, schema in Settings.model_json_schema()["properties"].items():
        schema |= schema.get("anyOf", [{}])[0]
        facts = {key: schema[key] for key in ("default", *LEAST, *MOST) if key in schema}
        found[f"CALIBRANT_{name.upper()}"] = takes(*schema.get("enum", ()), **facts)
    return found | {
        "an example": takes(*EXAMPLES),
        "a role": takes(*ROLES),
        "a placeholder": takes(*RESERVED, *CONVENIENCES),
        "a file of targets": takes(*_TargetFile.model_fields),
    }


def _of(key, command):
    found = {key: gives()}
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for p in command.params:
        ways = ["no value" if getattr(p, "is_flag", False) else "a value"]
        ways += ["several"] * (p.multiple or p.nargs == -1) + [f"${p.envvar}"] * bool(p.envvar)
        bounds = {"minimum": getattr(p, "min", None), "maximum": getattr(p, "max", None)}
        facts = {bound: value for bound, value in bounds.items() if value is not None}
        facts |= {} if p.required else {"default": str(p.default)}
        names = [*p.opts, *p.secondary_opts]
        for name in [f"argument {arguments.index(p) + 1}"] if p in arguments else names:
            found[f"{key} > {name}"] = takes(*ways, required=p.required, **facts)
    for name, inner in getattr(command, "commands", {}).items():
        found |= _of(f"{key} > {name}", inner)
    return found
