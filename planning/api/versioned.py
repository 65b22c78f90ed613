from datetime import datetime

from ninja import Schema


class VersionOut(Schema):
    id: int
    name: str
    version: int
    is_shipped: bool
    created_at: datetime
