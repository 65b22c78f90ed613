from typing import TypeVar

from django.db.models import Model, QuerySet

_MOST_WORDS = 80

_Row = TypeVar("_Row", bound=Model)


def holding_words(rows: QuerySet[_Row], field: str, search: str) -> QuerySet[_Row]:
    """Those whose field holds every word of the search, in any case."""
    for word in search.replace("\0", " ").split()[:_MOST_WORDS]:
        rows = rows.filter(**{f"{field}__icontains": word})
    return rows
