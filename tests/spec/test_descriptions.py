"""The manual's reference and the OpenAPI document take their text from these descriptions."""

from importlib import import_module
from pkgutil import walk_packages

import pytest

import calibrant.spec
from calibrant.spec.validation import Table

MODULES = [each.name for each in walk_packages(calibrant.spec.__path__, "calibrant.spec.")]
TABLES = [
    member
    for name in MODULES
    for member in vars(import_module(name)).values()
    if isinstance(member, type) and issubclass(member, Table) and member.__module__ == name
]


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_every_key_has_a_description(table):
    assert [key for key, field in table.model_fields.items() if not field.description] == []
    assert table.__doc__ or not table.model_fields
