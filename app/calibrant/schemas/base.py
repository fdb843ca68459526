"""What all shapes share."""

from typing import Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

Item = TypeVar("Item")
Vector = dict[str, int | float]


class Shape(BaseModel):
    model_config = ConfigDict(
        from_attributes=True, frozen=True, json_schema_serialization_defaults_required=True
    )


class Finite(Shape):
    """What is computed to be stored as JSON, which has no NaN."""

    model_config = ConfigDict(allow_inf_nan=False)


class Page(Shape, Generic[Item]):
    items: list[Item] = Field(description="The items on this page.")
    next: str | None = Field(description="The `cursor` of the next page; null on the last.")
