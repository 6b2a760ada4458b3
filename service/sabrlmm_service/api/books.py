"""/v1/books: lists of trades, kept under the hash of their content for the desks that sent them."""

import pydantic_core
from fastapi import APIRouter, Response

from sabrlmm.errors import BadTradesError, InputError
from sabrlmm.products import BadTrade
from sabrlmm_service.api.dependencies import OwnerDep, StoreDep
from sabrlmm_service.api.ids import BookIdDep
from sabrlmm_service.api.pages import PageQueryDep
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import HEAVY, LIGHT_REPLY_BYTES, Route, hand_over
from sabrlmm_service.schemas.books import Book, BookRequest, BookSaved
from sabrlmm_service.schemas.names import BookPage
from sabrlmm_service.store.formats import content_id

router = APIRouter(prefix="/books", tags=["books"], route_class=Route)


@router.post(
    "",
    dependencies=HEAVY,
    status_code=201,
    responses={200: {"model": BookSaved, "description": "Already known"}, **documented(422, 503)},
)
def create_book(
    body: BookRequest, store: StoreDep, owner: OwnerDep, response: Response
) -> BookSaved:
    """Keep a book. Its id then stands for `trades`, as `book_id`. No other desk can see it."""
    errors = [
        InputError(error.detail, "trades", place, *error.field)
        for place, trade in enumerate(body.core_trades())
        for error in (trade.errors if isinstance(trade, BadTrade) else ())
    ]
    if errors and body.on_error == "fail":
        raise BadTradesError(errors)
    content = body.model_dump(mode="json", exclude_unset=True, include={"trades"})
    is_new = store.books.save(content, book_id := content_id(content), owner)
    response.status_code = 201 if is_new else 200
    return BookSaved(id=book_id)


@router.get("")
def list_books(store: StoreDep, query: PageQueryDep, owner: OwnerDep) -> BookPage:
    """Your desk's books, newest first."""
    return BookPage.model_validate(query.page(store, "book", owner))


@router.get("/{book_id}", response_model=Book, responses=documented(404))
def get_book(whole_id: BookIdDep, store: StoreDep) -> Response:
    """A book's trades, which can be posted again."""
    hand_over(store.books.size(whole_id) > LIGHT_REPLY_BYTES)
    book = {"id": whole_id, **store.books.load(whole_id)}
    return Response(pydantic_core.to_json(book), media_type="application/json")


@router.delete("/{book_id}", status_code=204, responses=documented(404, 409))
def delete_book(book_id: str, store: StoreDep, owner: OwnerDep) -> None:
    """Forget a book of your own that has no name, by its whole id. Its jobs still finish."""
    store.books.delete(book_id, owner)
