"""Which changes to the OpenAPI document would break a client of the older one.

A request must go on taking all that it took. An answer must keep its fields and their types, but
may gain fields, values of an enumeration, and kinds of a tagged union.
"""

import math

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaking_changes(old, new):
    comparison = _Comparison(old, new)
    return [
        f"{method.upper()} {path}: {change}"
        for path, operations in old["paths"].items()
        for method, operation in operations.items()
        for change in comparison.operations(operation, new["paths"].get(path, {}).get(method))
    ]


class _Comparison:
    def __init__(self, old, new):
        self._old, self._new = old, new

    def operations(self, old, new):
        if new is None:
            yield "was removed"
            return
        yield from self._schemas(_parameters(old), _parameters(new), "parameters", request=True)
        before, after = old.get("requestBody", {}), new.get("requestBody", {})
        if after.get("required") and not before.get("required"):
            yield "needs a body"
        yield from self._contents(before, after, "body", request=True)
        for status, answer in old["responses"].items():
            if status in new["responses"]:
                pair = _resolved(self._old, answer), _resolved(self._new, new["responses"][status])
                yield from self._contents(*pair, status, request=False)
            elif status.startswith("2"):
                yield f"no longer answers {status}"

    def _contents(self, old, new, place, request):
        for media_type, before in old.get("content", {}).items():
            if (after := new.get("content", {}).get(media_type)) is None:
                yield f"{place} lost {media_type}"
            else:
                schemas = before.get("schema", {}), after.get("schema", {})
                yield from self._schemas(*schemas, place, request)

    def _schemas(self, old, new, place, request, within=()):
        if "$ref" in old:
            if old["$ref"] in within:
                return
            within = (*within, old["$ref"])
        if request and "default" in old and old["default"] != new.get("default"):
            yield f"{place} has another default"
        befores, afters = _branches(self._old, old), _branches(self._new, new)
        changes = [
            [list(self._plain(before, after, place, request, within)) for after in afters]
            for before in befores
        ]
        # Each form of a request must still be taken, and each form of an answer must be known.
        if not request and "discriminator" not in _resolved(self._old, old):
            changes = zip(*changes, strict=True)
        for candidates in changes:
            yield from min(candidates, key=len)

    def _plain(self, old, new, place, request, within):
        wide, narrow = (new, old) if request else (old, new)
        types = wide.get("type"), narrow.get("type")
        if types[0] not in (None, types[1]) and types != ("number", "integer"):
            yield f"{place} changed from {old.get('type')} to {new.get('type')}"
            return
        if _values(new) and not (_values(old) <= _values(new) and (_values(old) or not request)):
            yield f"{place} lost values"
        if request:
            yield from (f"{place} has a stricter {rule}" for rule in _tightened(old, new))
        for name in sorted(set(wide.get("required", [])) - set(narrow.get("required", []))):
            yield f"{place}.{name} became {'required' if request else 'optional'}"
        for name, field in old.get("properties", {}).items():
            if (kept := new.get("properties", {}).get(name)) is None:
                yield f"{place}.{name} was removed"
            else:
                yield from self._schemas(field, kept, f"{place}.{name}", request, within)
        for before, after in zip(_members(old), _members(new), strict=False):
            yield from self._schemas(before, after, f"{place}[]", request, within)


def _parameters(operation):
    """An operation's parameters as one object's schema."""
    named = {f"{one['in']}.{one['name']}": one for one in operation.get("parameters", [])}
    return {
        "properties": {name: one["schema"] for name, one in named.items()},
        "required": [name for name, one in named.items() if one.get("required")],
    }


def _resolved(document, node):
    if "$ref" not in node:
        return node
    _, _, section, name = node["$ref"].split("/")
    return document["components"][section][name]


def _branches(document, schema):
    schema = _resolved(document, schema)
    options = schema.get("anyOf") or schema.get("oneOf")
    return [leaf for one in options for leaf in _branches(document, one)] if options else [schema]


def _members(schema):
    nested = [
        *schema.get("prefixItems", []),
        schema.get("items"),
        schema.get("additionalProperties"),
    ]
    return [member for member in nested if isinstance(member, dict)]


def _values(schema):
    return {schema["const"]} if "const" in schema else set(schema.get("enum", []))


def _tightened(old, new):
    yield from (r for r in LOWER_BOUNDS if new.get(r, -math.inf) > old.get(r, -math.inf))
    yield from (r for r in UPPER_BOUNDS if new.get(r, math.inf) < old.get(r, math.inf))
    yield from (r for r in ("pattern", "format") if new.get(r) not in (None, old.get(r)))
