"""An interface as a flat table of slots, and which changes to one would break a program.

A slot is somewhere that a program puts a value (it `takes`) or finds one (it `gives`). Its key is
its path from the top, joined by " > ".
"""

LEAST = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
MOST = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def takes(*kinds, required=False, **facts):
    return {"takes": sorted(set(kinds)), "required": required, **facts}


def gives(*kinds, always=True, **facts):
    return {"gives": sorted(set(kinds)), "always": always, **facts}


def breaks(old, new):
    """A sentence for each way in which a program written for `old` could fail on `new`."""
    found = [f"{key}: is gone" for key in old if key not in new and _parent(key) in (*new, "")]
    for key, slot in new.items():
        if key in old:
            found += [f"{key}: {fault}" for fault in _faults(old[key], slot)]
        elif slot.get("required") and _parent(key) in old:
            found.append(f"{key}: is new, and required")
    return found


def _parent(key):
    return key.rpartition(" > ")[0]


def _faults(old, new):
    for kind in set(old.get("takes", ())) - set(new.get("takes", ())):
        yield f"no longer takes {kind}"
    for kind in set(new.get("gives", ())) - set(old.get("gives", ())):
        yield f"may now give {kind}"
    for value in set(old.get("values", ())) - set(new.get("values", old.get("values", ()))):
        yield f"no longer gives {value}"
    if "pattern" in new and new["pattern"] != old.get("pattern"):
        yield "has another pattern"
    if new.get("required") and not old.get("required"):
        yield "is now required"
    if old.get("always") and not new.get("always"):
        yield "may now be missing"
    if "default" in old and old["default"] != new.get("default"):
        yield f"has the default {new.get('default')}, not {old['default']}"
    for bound in (*LEAST, *MOST):
        sign = 1 if bound in LEAST else -1
        if bound in new and (bound not in old or sign * new[bound] > sign * old[bound]):
            yield f"has a tighter {bound}"
