"""The API has schemas of its own."""

from dataclasses import fields, is_dataclass
from typing import get_args

import pytest
from pydantic import BaseModel

from optimizer.model import constraints, density, protocol, settings
from planning.api.root import api
from planning.api.values import protocol as protocol_values
from planning.api.values import settings as settings_values


def _classes(annotation, found):
    for part in get_args(annotation):
        _classes(part, found)
    if isinstance(annotation, type) and annotation not in found:
        found.add(annotation)
        if issubclass(annotation, BaseModel):
            for field in annotation.model_fields.values():
                _classes(field.annotation, found)


def test_no_schema_holds_a_class_from_inside():
    found = set()
    for _, router in api._routers:
        for view in router.path_operations.values():
            for operation in view.operations:
                for model in (*operation.models, *operation.response_models.values()):
                    _classes(model, found)
    assert settings_values.Sector in found
    assert not list(filter(is_dataclass, found))


@pytest.mark.parametrize(
    ("schema", "inner"),
    [
        (settings_values.Settings, settings.Settings),
        (settings_values.Constraints, constraints.Constraints),
        (settings_values.Density, density.Density),
        (protocol_values.Region, protocol.Region),
        (protocol_values.Objective, protocol.Objective),
        (protocol_values.Goal, protocol.Goal),
    ],
)
def test_what_is_read_and_sent_back_loses_no_field(schema, inner):
    assert set(schema.model_fields) == {field.name for field in fields(inner)}
