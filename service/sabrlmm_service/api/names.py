"""/v1/names: which market, model, book or close is current."""

from typing import Annotated, cast

from fastapi import APIRouter, Path, Query, Response

from sabrlmm_service.api.dependencies import OwnerDep, StoreDep
from sabrlmm_service.api.pages import Limit
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import Route
from sabrlmm_service.schemas.names import Name, NamePage, NameRequest
from sabrlmm_service.store.names import NameKind

router = APIRouter(prefix="/names", tags=["names"], route_class=Route)

_PATTERN = "^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$"
_Name = Annotated[
    str,
    Path(pattern=_PATTERN, description="Up to 63 letters, digits, dots, dashes and underscores."),
]


@router.put(
    "/{name}",
    responses={201: {"model": Name, "description": "The name is new."}, **documented(404, 409)},
)
def point_name(
    name: _Name, body: NameRequest, store: StoreDep, owner: OwnerDep, response: Response
) -> Name:
    """Point a name at a model, a market, a book or a job, which is then kept for as long as the
    name is there. A job is kept with all that it read.

    "@name" stands wherever that kind of id does. Only the desk that made it, or an administrator,
    may move it.
    """
    ((field, given),) = body.model_dump(exclude_none=True).items()
    document, created = store.names.point(
        name, cast(NameKind, field.removesuffix("_id")), given, owner
    )
    response.status_code = 201 if created else 200
    return Name.from_stored(name, document)


@router.get("")
def list_names(
    store: StoreDep,
    limit: Limit = 50,
    cursor: Annotated[
        str | None, Query(pattern=_PATTERN, description="The last page's `next_cursor`.")
    ] = None,
) -> NamePage:
    """Names, in the order of the alphabet."""
    later = [each for each in store.names.all().items() if each[0] > (cursor or "")]
    return NamePage(
        names=[Name.from_stored(*each) for each in later[:limit]],
        next_cursor=later[limit - 1][0] if len(later) > limit else None,
    )


@router.get("/{name}", responses=documented(404))
def get_name(name: _Name, store: StoreDep) -> Name:
    """What a name points at, and its last moves."""
    return Name.from_stored(name, store.names.get(name))


@router.delete("/{name}", status_code=204, responses=documented(404))
def delete_name(name: _Name, store: StoreDep, owner: OwnerDep) -> None:
    """Forget a name of your own. What it pointed at then expires as usual."""
    store.names.delete(name, owner)
