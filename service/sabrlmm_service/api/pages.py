"""Paging for the lists of markets, models and books: the query's parameters, and the page that they
select, newest first."""

from collections import defaultdict
from typing import Annotated, Any

from fastapi import Depends, Query

from sabrlmm_service import limits
from sabrlmm_service.store import Store
from sabrlmm_service.store.names import DocumentKind

Limit = Annotated[int, Query(ge=1, le=limits.PAGE, description="The most to list.")]


class PageQuery:
    def __init__(
        self,
        limit: Limit = 50,
        cursor: Annotated[
            str | None,
            Query(
                pattern="^[0-9]{15}-[0-9a-z]{1,64}$", description="The last page's `next_cursor`."
            ),
        ] = None,
        prefix: Annotated[
            str, Query(pattern="^[0-9a-f]{0,32}$", description="Only those whose id starts so.")
        ] = "",
    ) -> None:
        self._limit, self._cursor, self._prefix = limit, cursor, prefix

    def page(self, store: Store, kind: DocumentKind, desk: str = "") -> dict[str, Any]:
        documents, names = store.documents[kind], defaultdict[str, list[str]](list)
        for name, named in store.names.all().items():
            names[named["moves"][0]["id"]] += [name] * (named["kind"] == kind)
        by_age = {
            f"{round(1000 * each.get('created_at', 0)):015}-{each['id']}": each
            for each in documents.summaries(documents.ids(desk, self._prefix))
        }
        older = sorted((k for k in by_age if k < (self._cursor or "~")), reverse=True)
        return {
            f"{kind}s": [
                by_age[k] | {"names": names[by_age[k]["id"]]} for k in older[: self._limit]
            ],
            "next_cursor": older[self._limit - 1] if len(older) > self._limit else None,
        }


PageQueryDep = Annotated[PageQuery, Depends()]
