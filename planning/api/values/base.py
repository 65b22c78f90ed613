from typing import TypeVar

from pydantic import BaseModel, TypeAdapter

_Model = TypeVar("_Model")


class Value(BaseModel, from_attributes=True):
    pass


class Input(Value, extra="forbid"):
    """A misspelt key must be refused, or its default would silently take its place."""

    def as_a(self, kind: type[_Model], **more: object) -> _Model:
        """The optimizer's own value, which checks itself and raises InputError."""
        return TypeAdapter(kind).validate_python(self.model_dump() | more)
