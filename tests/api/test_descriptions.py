"""The OpenAPI document explains what the API answers."""


def test_every_field_of_an_answer_has_a_description(app):
    schemas = app.openapi()["components"]["schemas"]
    fields = {
        f"{name}.{key}": field
        for name, schema in schemas.items()
        for key, field in schema.get("properties", {}).items()
    }
    assert "Result.best" in fields
    assert [name for name, field in fields.items() if not field.get("description")] == []


def test_every_parameter_of_a_request_has_a_description(app):
    parameters = {
        f"{method} {path}: {parameter['name']}": parameter
        for path, methods in app.openapi()["paths"].items()
        for method, operation in methods.items()
        for parameter in operation.get("parameters", [])
    }
    assert "get /readyz: only" in parameters
    assert [name for name, each in parameters.items() if not each.get("description")] == []
