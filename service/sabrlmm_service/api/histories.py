"""/v1/histories: past days' rates and vols, kept under the hash of their content."""

from typing import Annotated

from fastapi import APIRouter, File, Response

from sabrlmm import market
from sabrlmm.files import ImportOptions, history_from
from sabrlmm_service.api.dependencies import OwnerDep, StoreDep
from sabrlmm_service.api.ids import HistoryIdDep
from sabrlmm_service.api.problems import documented
from sabrlmm_service.api.routing import HEAVY, Route
from sabrlmm_service.api.uploads import read_uploads
from sabrlmm_service.schemas.histories import Correlations, History, HistoryImported
from sabrlmm_service.schemas.market_import import ImportForm
from sabrlmm_service.store.formats import content_id
from sabrlmm_service.store.summaries import history_summary

router = APIRouter(prefix="/histories", tags=["histories"], route_class=Route)


@router.post(
    "/import",
    dependencies=HEAVY,
    status_code=201,
    responses={
        200: {"model": HistoryImported, "description": "Already known"},
        **documented(413, 422, 503),
    },
)
def import_history(
    form: Annotated[ImportForm, File()], store: StoreDep, owner: OwnerDep, response: Response
) -> HistoryImported:
    """Make a history from tables with a row for each day. Its id then serves `var`."""
    imported = history_from(read_uploads(form.files), ImportOptions.of(form.options()))
    content = imported.history.to_dict()
    is_new = store.histories.save(content, history_id := content_id(content), owner)
    response.status_code = 201 if is_new else 200
    about = {"id": history_id, "warnings": imported.warnings, "files": imported.files}
    return HistoryImported.model_validate(history_summary(content) | about)


@router.get("/{history_id}", dependencies=HEAVY, responses=documented(404))
def get_history(whole_id: HistoryIdDep, store: StoreDep) -> History:
    """The history, as it was read."""
    return History(id=whole_id, **store.histories.load(whole_id))


@router.get(
    "/{history_id}/correlations",
    dependencies=HEAVY,
    response_model_exclude_none=True,
    responses=documented(404),
)
def get_correlations(whole_id: HistoryIdDep, store: StoreDep) -> Correlations:
    """Those of the usual pairs of swap rates, as its daily moves show them."""
    quotes = market.History.from_dict(store.histories.load(whole_id)).correlations()
    return Correlations.model_validate({"cms_spread_quotes": list(map(vars, quotes))})


@router.delete("/{history_id}", status_code=204, responses=documented(404))
def delete_history(history_id: str, store: StoreDep, owner: OwnerDep) -> None:
    """Forget a history of your own, by its whole id. Its jobs still finish."""
    store.histories.delete(history_id, owner)
