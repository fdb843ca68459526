"""A JSON column that is decoded once for each text, since a spec may hold 100,000 observations."""

import json
from functools import lru_cache
from typing import Any

from sqlalchemy import JSON, ColumnElement, Dialect, Text, cast, type_coerce
from sqlalchemy.types import TypeDecorator

from calibrant.store.base import Json


class _Decoded(dict[str, Any]):
    """Shared between sessions, so it is replaced and never changed in place."""

    def __init__(self, text: str) -> None:
        super().__init__(json.loads(text))
        self.text = text

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy may be changed, so it does not keep the text."""
        return dict, (dict(self),)


_decoded = lru_cache(maxsize=8)(_Decoded)


def text_of(value: Json) -> str:
    return value.text if isinstance(value, _Decoded) else json.dumps(value)


class _FromText(TypeDecorator[Json]):
    impl = Text
    cache_ok = True

    def process_result_value(self, value: str | None, dialect: Dialect) -> Json | None:
        return None if value is None else _decoded(value)


class CachedJson(TypeDecorator[Json]):
    impl = JSON(none_as_null=True)
    cache_ok = True

    def column_expression(self, column: ColumnElement[Json]) -> ColumnElement[Json]:
        # As text, or Postgres's driver would decode it first.
        return type_coerce(cast(column, Text), _FromText())

    def coerce_compared_value(self, op: Any, value: Any) -> Any:
        return self.impl_instance.coerce_compared_value(op, value)
