"""The bodies of /v1/price, and what a job's request shares. Measures give the options."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pydantic import Field, ValidationInfo, create_model, field_validator

from sabrlmm.engine import Request, measures_for
from sabrlmm.errors import InputError
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.products import declared, members
from sabrlmm_service.schemas.base import MarketId, ModelId, Reply
from sabrlmm_service.schemas.derived import result_reply
from sabrlmm_service.schemas.trades import Trades, fields_of
from sabrlmm_service.schemas.trades_base import Terms

_DECLARED = [term for measure in measures_for(simulated=True) for term in declared(measure)]
OPTIONS = [name for name, _, _ in _DECLARED]
# The options that name another model.
MODEL_OPTIONS = [name for name, kind, _ in _DECLARED if Model in members(kind)]


class Book(Terms):
    trades: Trades
    flows: bool = False
    """List each trade's dated flows."""

    @property
    def has_measures(self) -> bool:
        return any(getattr(self, name) for name in self.model_fields_set.intersection(OPTIONS))

    @property
    def other_models(self) -> dict[str, str]:
        return {name: given for name in MODEL_OPTIONS if (given := getattr(self, name, None))}

    def request(self, source: Model | Market, model_of: Callable[[str, str], Model]) -> Request:
        """`model_of` finds a model by its id, and blames that option if there is none."""
        terms = self.terms()
        options = {name: terms[name] for name in self.model_fields_set.intersection(OPTIONS)}
        options |= {name: model_of(given, name) for name, given in self.other_models.items()}
        return Request.of(
            source, terms["trades"], terms.get("simulation"), flows=self.flows, **options
        )


def with_options(*, simulated: bool) -> Any:
    fields = {
        name: field for each in measures_for(simulated) for name, field in fields_of(each).items()
    }
    return create_model(
        "_Options", __base__=Book, __cls_kwargs__={"use_attribute_docstrings": False}, **fields
    )


def _source(description: str) -> Any:
    return str | None, Field(None, description=description)


if TYPE_CHECKING:
    _Options = Book

    class Prices(Reply):
        def __getattr__(self, name: str) -> Any: ...

else:
    _Options = with_options(simulated=False)
    Prices = result_reply(
        simulated=False,
        model_id=_source("The whole id of the model that priced, if one did."),
        market_id=_source("Or else that of the market."),
        **{name: _source("The whole id of that model.") for name in MODEL_OPTIONS},
    )


class PriceRequest(_Options):
    market_id: MarketId | None = Field(
        None, description="In place of `model_id`: prices come straight from the market's quotes."
    )
    model_id: ModelId | None = Field(default=None, validate_default=True)

    @field_validator("model_id")
    @classmethod
    def _one_source(cls, model_id: str | None, info: ValidationInfo) -> str | None:
        # A market_id that is itself at fault is missing from `info.data`, and has its own error.
        if "market_id" in info.data and (model_id is None) == (info.data["market_id"] is None):
            raise InputError("give either `model_id` or `market_id`")
        return model_id
