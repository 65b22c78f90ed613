from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter

_Model = TypeVar("_Model")


class Value(BaseModel, from_attributes=True):
    pass


class Input(Value, extra="forbid"):
    """A misspelt key must be refused, or its default would silently take its place."""

    def as_a(self, kind: type[_Model], **more: object) -> _Model:
        """The optimizer's own value, which checks itself and raises InputError."""
        value: _Model = _adapter(kind).validate_python(self.model_dump() | more)
        return value


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
