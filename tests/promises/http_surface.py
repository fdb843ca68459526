"""The slots of an OpenAPI document. Its request bodies hold every key of a campaign and a site."""

import json

from tests.promises.slots import LEAST, MOST, gives, takes

_LIMITS = (*LEAST, *MOST, "pattern")


def slots_of(document):
    slots, schemas = {}, document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            slots[route] = takes(f"operationId {operation['operationId']}")
            for given in operation.get("parameters", ()):
                key = f"{route} > {given['in']} {given['name']}"
                slots |= _walk(schemas, key, [given["schema"]], given.get("required", False), True)
            if body := operation.get("requestBody"):
                schema = body["content"]["application/json"]["schema"]
                slots |= _walk(schemas, f"{route} > body", [schema], body["required"], True)
            for status, response in operation["responses"].items():
                slots[f"{route} > {status}"] = gives()
                for media_type, content in response.get("content", {}).items():
                    key = f"{route} > {status} > {media_type}"
                    slots |= _walk(schemas, key, [content.get("schema", {})], True, False)
    for name, operations in document["webhooks"].items():
        schema = operations["post"]["requestBody"]["content"]["application/json"]["schema"]
        slots |= _walk(schemas, f"webhook {name}", [schema], True, False)
    return slots


def _walk(schemas, key, given, required, is_input):
    forms = [form for schema in given for form in _forms(schemas, schema)]
    if is_input:
        facts = {name: form[name] for form in forms for name in _LIMITS if name in form}
        # A table's default is its keys' own, and may gain more.
        if not _is_table(default := given[0].get("default", {})):
            facts["default"] = default
        slots = {key: takes(*_accepted(forms), required=required, **facts)}
    else:
        listed = sorted(value for form in forms for value in form.get("enum", ()))
        kinds = (name for form in forms for name in _types(form))
        slots = {key: gives(*kinds, always=required, **{"values": listed} if listed else {})}
    inside, needed = {}, {name for form in forms for name in form.get("required", ())}
    for form in forms:
        each = {"[]": form.get("items"), "{}": form.get("additionalProperties")}
        for name, schema in (form.get("properties", {}) | each).items():
            if _is_table(schema):
                inside.setdefault(name, []).append(schema)
    for name, found in inside.items():
        slots |= _walk(schemas, f"{key} > {name}", found, name in needed, is_input)
    return slots


def _is_table(value):
    return isinstance(value, dict)


def _forms(schemas, schema):
    if "$ref" in schema:
        return _forms(schemas, schemas[schema["$ref"].rpartition("/")[2]])
    options = schema.get("anyOf") or schema.get("oneOf")
    return [form for option in options for form in _forms(schemas, option)] if options else [schema]


def _accepted(forms):
    for form in forms:
        listed = [form["const"]] if "const" in form else form.get("enum")
        yield from map(json.dumps, listed) if listed else _types(form)
        if "properties" in form and form.get("additionalProperties") is not False:
            yield "other keys"


def _types(form):
    named = form.get("type", "anything")
    return [named] if isinstance(named, str) else named
