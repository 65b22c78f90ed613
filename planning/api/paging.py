from typing import Annotated

from ninja import Field, Schema
from ninja.pagination import LimitOffsetPagination

MAX_INDEX = 2**62
"""PostgreSQL fails on an offset past 64 bits."""
Ids = list[Annotated[int, Field(ge=0, le=MAX_INDEX)]]


class Paging(LimitOffsetPagination):
    class Input(Schema):
        limit: int = Field(100, ge=1, le=500)
        offset: int = Field(0, ge=0, le=MAX_INDEX)
