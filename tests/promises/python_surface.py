"""The slots of the public modules."""

import dataclasses
import inspect
import typing
from importlib import import_module

from pydantic import BaseModel

from tests.promises.slots import gives, takes

PUBLIC = (
    "calibrant",
    "calibrant.client",
    "calibrant.engine",
    "calibrant.examples.fleet",
    "calibrant.schemas",
    "calibrant.shapes",
)


def slots():
    found = {}
    for name in PUBLIC:
        module, found[name] = import_module(name), gives()
        for member in module.__all__:
            found |= _of(f"{name} > {member}", getattr(module, member))
    return found


def _of(key, thing):
    if inspect.isclass(thing):
        return _of_class(key, thing)
    if not callable(thing):
        return {key: gives("a value")}
    returned = sorted(_names_in(inspect.signature(thing).return_annotation))
    return {key: gives("a function", *returned)} | _parameters(key, thing)


def _of_class(key, kind):
    # `except Base` and `isinstance` must go on working.
    bases = [base.__name__ for base in kind.__mro__ if _is_promised(base)]
    found = {key: takes(*(f"isinstance {name}" for name in bases))}
    if issubclass(kind, BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
    else:
        listed = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        fields = {field.name: field.type for field in listed}
        if inspect.isfunction(kind.__init__):
            found |= {f"{key} > ()": gives()} | _parameters(f"{key} > ()", kind)
    for own in (base for base in kind.__mro__ if base.__module__.startswith("calibrant")):
        for name in vars(own).keys() - {"model_config"}:
            if not name.startswith("_") or name in ("__enter__", "__exit__"):
                found |= _of(f"{key} > {name}", getattr(kind, name))
    return found | {f"{key} > {name}": gives(*_names_in(hint)) for name, hint in fields.items()}


def _is_promised(base):
    return issubclass(base, Exception) or base is BaseModel


def _parameters(key, function):
    found = {}
    given = [p for name, p in inspect.signature(function).parameters.items() if name != "self"]
    for place, p in enumerate(given):
        ways = [] if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else [f"position {place}"]
        ways += [] if p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL) else ["a keyword"]
        default = {} if p.default is p.empty else {"default": repr(p.default)}
        required = not default and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        found[f"{key} > {p.name}"] = takes(*ways, required=required, **default)
    return found


def _names_in(hint):
    """Its outermost types, which every version of Python spells alike."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Literal:
        return {type(value).__name__ for value in parts}
    if getattr(origin, "__name__", "") in ("Union", "UnionType"):
        return {name for part in parts for name in _names_in(part)}
    name = "NoneType" if hint is None else getattr(origin or hint, "__name__", "")
    return {{"NDArray": "ndarray"}.get(name, name)} if name else set()
