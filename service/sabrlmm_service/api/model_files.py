"""/v1/models: a whole model as a file, out of the service and into it."""

from dataclasses import asdict

import pydantic_core
from fastapi import APIRouter, Response
from pydantic import Field

from sabrlmm.errors import InputError, inside
from sabrlmm.model import Parameters, corrections_from, model_from
from sabrlmm_service.api.dependencies import OwnerDep, StoreDep
from sabrlmm_service.api.ids import ModelIdDep
from sabrlmm_service.api.markets import save_market
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import HEAVY, LIGHT_REPLY_BYTES, Route, hand_over
from sabrlmm_service.errors import NotFoundError
from sabrlmm_service.schemas.base import Schema, Text
from sabrlmm_service.schemas.markets import MarketBody
from sabrlmm_service.schemas.models import Model
from sabrlmm_service.schemas.problems import validated
from sabrlmm_service.store import Store
from sabrlmm_service.store.formats import FORMAT, Document, content_id, unpack

router = APIRouter(prefix="/models", tags=["models"], route_class=Route)


class ModelFile(Schema):
    """As GET /v1/models/{id}/file gives it, or as the library's `Model.save` writes it."""

    format: int = Field(ge=1)
    """The version of its format."""
    value: Document
    """The model, with its market."""
    id: Text | None = None
    """The id that it had."""
    digest: Text | None = None
    """The hash of `id` and `value`, which tells whether the file was edited."""
    summary: Document | None = None
    """Not read."""


@router.get(
    "/{model_id}/file",
    response_class=Response,
    responses={200: {"content": {"application/json": {"schema": {}}}}, **documented(404)},
)
def get_model_file(whole_id: ModelIdDep, store: StoreDep) -> Response:
    """The whole model with its market, for the library's `Model.load` or POST /v1/models/import."""
    hand_over(store.models.size(whole_id) > LIGHT_REPLY_BYTES / 8)
    stored = store.models.stored(whole_id)
    head = pydantic_core.to_json({"id": whole_id, "digest": content_id([whole_id, unpack(stored)])})
    headers = {"Content-Disposition": 'attachment; filename="model.json"'}
    return Response(head[:-1] + b"," + stored[1:], headers=headers, media_type="application/json")


@router.post(
    "/import",
    dependencies=HEAVY,
    status_code=201,
    responses={200: {"model": Model, "description": "Already known"}},
)
def import_model(body: ModelFile, store: StoreDep, owner: OwnerDep, response: Response) -> Model:
    """Keep a model from its file. It has its old id if an administrator sends it unedited."""
    if body.format > FORMAT:
        raise InputError(f"this release reads up to format {FORMAT}; upgrade it", "format")
    with inside("value"):
        document, market = _checked(body.value)
        save_market(store, market, owner)
    model_id = _id_for(body, document, store, owner)
    is_new = store.models.save(document, model_id, owner)
    response.status_code = 201 if is_new else 200
    return Model.from_stored(model_id, document, cached=not is_new)


def _checked(given: Document) -> tuple[Document, MarketBody]:
    """The kernels trust the shapes of their arrays, so a file's are checked as a request's are."""
    try:
        with inside("source", "market"):
            market = validated(MarketBody.model_validate, given["source"]["market"])
        # The library's files have only a market for their source.
        source = {"grid": {"dates": given["model"]["grid"]["times"][1:]}, "warm_start": None}
        source |= given["source"] | {"market_id": market.content_id()}
        document = {"source": source, "model": given["model"]}
        model = model_from(document)
        reply = Model.from_stored("", document, cached=False)
        pydantic_core.from_json(pydantic_core.to_json(document), allow_inf_nan=False)
        Parameters.expand(model.grid.size, **reply.parameters.model_dump())
        corrections_from(asdict(model.corrections) if model.corrections else None)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError("this is not a whole model; GET /v1/models/ID/file gives one") from None
    return document, market


def _id_for(file: ModelFile, document: Document, store: Store, desk: str) -> str:
    """An id answers every later request with the same inputs. So a desk that could put any fit
    under one would change the others' prices."""
    if file.id and file.digest == content_id([file.id, file.value]) and _is_an_id(file.id):
        try:
            if content_id(store.models.load(file.id)["model"]) == content_id(document["model"]):
                return file.id
        except NotFoundError:
            if desk == "":
                return file.id
    return content_id(document)


def _is_an_id(text: str) -> bool:
    return len(text) == len(content_id(None)) and set(text) <= set("0123456789abcdef")
