"""The tables and plots of a fit, of prices, of Greeks and of an exposure profile."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from sabrlmm.dates.times import Time, nominal_years
from sabrlmm.errors import InputError
from sabrlmm.views.tables import Row, Tabular, html_table, row_of
from sabrlmm.views.text import label

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_BP = 1e4
_VOLS = "market_vols", "converted_vols", "analytic_vols", "simulated_vols", "std_errors"


def _figure(title: str, across: str, down: str) -> "Figure":
    from plotly.graph_objects import Figure

    axes = {"xaxis_title": across, "yaxis_title": down}
    return Figure(layout={"title": title, "template": "plotly_white", **axes})


def _heatmap(title: str, cells: Iterable[tuple[float, float, float]], **colours: Any) -> "Figure":
    """From each node's expiry, tenor and value."""
    listed = sorted(cells)
    expiries, tenors = (
        list(dict.fromkeys(map(label, sorted(c[k] for c in listed)))) for k in (0, 1)
    )
    values = {(label(expiry), label(tenor)): value for expiry, tenor, value in listed}
    z = [[values.get((expiry, tenor)) for tenor in tenors] for expiry in expiries]
    figure = _figure(title, "Tenor", "Expiry").add_heatmap(x=tenors, y=expiries, z=z, **colours)
    return figure.update_yaxes(autorange="reversed")


def fit_rows(fit: Any) -> Iterator[Row]:
    """A row for each strike of each swaption node and cap, and one for each spread quote."""

    def by_strike(quoted: Any, where: Row, offsets: Iterable[float]) -> Iterator[Row]:
        for k, offset in enumerate(offsets):
            vols = {name[:-1]: getattr(quoted, name)[k] for name in _VOLS if hasattr(quoted, name)}
            marks = {"scored": quoted.scored[k], "flags": " ".join(quoted.flags)}
            yield where | {"forward": quoted.forward, "strike_offset": offset} | vols | marks

    for node in fit.nodes:
        where = {"instrument": "swaption", "expiry": node.expiry, "tenor": node.tenor}
        yield from by_strike(node, where, node.strike_offsets)
    yield from ({"instrument": "cms_spread", **vars(spread)} for spread in fit.spreads)
    for cap in fit.caps:
        where = {"instrument": "cap", "expiry": cap.maturity, "tenor": cap.period}
        yield from by_strike(cap, where, (strike - cap.forward for strike in cap.strikes))


class FitViews(Tabular):
    def _rows(self) -> Iterable[Row]:
        return fit_rows(self)

    def _repr_html_(self: Any) -> str:
        kinds = {"swaptions": "", "spread options": "spread_", "caps": "cap_"}
        rows = [
            {"quotes": kind, "RMS miss, bp": _BP * rms, "largest miss, bp": _BP * most}
            for kind, prefix in kinds.items()
            for rms, most in [(getattr(self, f"{prefix}{x}_error") for x in ("rms", "max"))]
            if rms is not None
        ]
        return html_table(rows, "In normal vol. to_frame() has a row for each quote.")

    def plot(self: Any) -> "Figure":
        """How far the model misses each swaption node."""
        cells = [
            (n.expiry, n.tenor, _BP * n.rms_error) for n in self.nodes if n.rms_error is not None
        ]
        return _heatmap("RMS miss, in bp of normal vol", cells, colorscale="Blues", zmin=0)

    def plot_smile(self: Any, expiry: Time, tenor: Time) -> "Figure":
        """One node's quotes, and the model's vols at their strikes."""
        wanted = [label(nominal_years(each)) for each in (expiry, tenor)]
        nodes = {(label(n.expiry), label(n.tenor)): n for n in self.nodes}
        if (node := nodes.get((wanted[0], wanted[1]))) is None:
            expiries, tenors = (", ".join(dict.fromkeys(key[k] for key in nodes)) for k in (0, 1))
            raise InputError(
                f"no such node is quoted; expiries are {expiries}, and tenors {tenors}"
            )
        figure = _figure(" x ".join(wanted), "Strike less forward, bp", "Normal vol, bp")
        for name, vols, mode in (
            ("Market", node.market_vols, "markers"),
            ("Model, by formula", node.analytic_vols, "lines"),
            ("Model, simulated", node.simulated_vols, "lines"),
        ):
            if any(vols):
                x, y = [_BP * x for x in node.strike_offsets], [vol and _BP * vol for vol in vols]
                figure.add_scatter(x=x, y=y, name=name, mode=mode)
        return figure


class PriceViews(Tabular):
    def _rows(self: Any) -> Iterable[Row]:
        return map(row_of, self.results)

    def _caption(self: Any) -> str:
        total, error = self.total and self.total.pv, self.total and self.total.std_error
        notes = (
            [] if total is None else [f"Total: {total:,.8g}{f' ± {error:,.3g}' if error else ''}."]
        )
        return " ".join(notes + [f"Warning: {each.detail}." for each in self.warnings])


class GreekViews(Tabular):
    def _rows(self: Any) -> Iterable[Row]:
        for greek in self.totals:
            for bucket in map(row_of, getattr(self, greek)):
                figures = {name: bucket.pop(name) for name in ("value", "std_error", "in_noise")}
                yield {"greek": greek} | bucket | figures
        for greek in ("gamma", "theta"):
            if (whole := getattr(self, greek)) is not None:
                yield {"greek": greek} | row_of(whole)

    def _totals(self: Any) -> Iterable[Row]:
        return ({"greek": f"total {name}", **row_of(each)} for name, each in self.totals.items())

    def _repr_html_(self: Any) -> str:
        wholes = {**self.totals, "gamma": self.gamma, "theta": self.theta}
        rows = [{"total": name, **row_of(each)} for name, each in wholes.items() if each]
        return html_table(rows, "to_frame() has a row for each bucket.")

    def plot(self: Any, greek: str | None = None) -> "Figure":
        """One ladder, by default the first. Swaptions' are maps of the cube, which omit caps."""
        if (greek := greek or next(iter(self.totals), "")) not in self.totals:
            have = " or ".join(self.totals) or "`greeks` such as delta when pricing"
            raise InputError(f"there is no such ladder here; ask for {have}", "greek")
        buckets = getattr(self, greek)
        if greek not in ("delta", "correlation"):
            cells = [(b.expiry, b.tenor, b.value) for b in buckets if b.instrument == "swaption"]
            return _heatmap(greek.capitalize(), cells, colorscale="RdBu", zmid=0)
        figure = _figure(
            greek.capitalize(), "Pillar" if greek == "delta" else "Expiry", "Change in pv"
        )
        groups: dict[str, list[Any]] = {}
        for each in buckets:
            name = each.curve if greek == "delta" else f"{each.long_tenor:g}-{each.short_tenor:g}"
            groups.setdefault(name, []).append(each)
        for name, own in groups.items():
            x = [label(each.time if greek == "delta" else each.expiry) for each in own]
            errors = {"array": [each.std_error or 0.0 for each in own]}
            figure.add_bar(x=x, y=[each.value for each in own], error_y=errors, name=name)
        return figure


class ProfileViews(Tabular):
    def _rows(self: Any) -> Iterable[Row]:
        return map(row_of, self.profile)

    def _caption(self: Any) -> str:
        both = {"CVA": self.cva, "DVA": self.dva}
        return " ".join(f"{k}: {x.pv:,.6g} ± {x.std_error:,.3g}." for k, x in both.items() if x)

    def plot(self: Any) -> "Figure":
        figure, times = _figure("Exposure", "Years", "Value"), [each.time for each in self.profile]
        for name in ("peak", "positive", "negative"):
            figure.add_scatter(x=times, y=[getattr(each, name) for each in self.profile], name=name)
        return figure
