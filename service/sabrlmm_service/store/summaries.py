"""The few facts that a list shows of a market, a model, a book or a history. They are stored at the
head of each document, so that a list need not read it all."""

from sabrlmm_service.store.formats import Document


def market_summary(market: Document) -> Document:
    return {name: market.get(name) for name in ("as_of", "currency", "description")}


def model_summary(document: Document) -> Document:
    source, model = document["source"], document["model"]
    fit = model["fit"] and {name: model["fit"][name] for name in ("rms_error", "max_error")}
    own = {"market_id": source["market_id"], "maturity": model["grid"]["times"][-1], "fit": fit}
    return market_summary(source["market"]) | own


def book_summary(book: Document) -> Document:
    return {"trades": len(book["trades"])}


def history_summary(history: Document) -> Document:
    dates = history["dates"]
    return {"days": len(dates), "first_date": dates[0], "last_date": dates[-1]}
