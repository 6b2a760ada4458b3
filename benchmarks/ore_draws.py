"""Random trades in ORE's XML, over every tag that the import reads.

They are for the markets of 2025-02-10 that `ore_reading` values them on, which have few past
fixings: so only fixed and overnight legs may have begun.
"""

import datetime
import random

AS_OF = datetime.date(2025, 2, 10)
NOTIONAL = 1e7
CALENDARS = "EUR|US|USD|UK|TARGET,US|TARGET,UK|JP|CH|SS|XLON|WeekendsOnly|NullCalendar"
OWN_CALENDAR = {"EUR": "TARGET", "USD": "US-SOFR"}
DAY_COUNTS = (
    "A360|A360|A360|A365F|ACT/365|30/360|30/360 (Bond Basis)|30E/360|30E/360.ISDA|ACT/ACT|A364|"
    "NL/365"
)
ROLLS = "MF|MF|MF|F|P|MP|U"
TERM = {"EUR": "EUR-EURIBOR-6M|EUR-EURIBOR-6M|EUR-EURIBOR-3M|EUR-EURIBOR-1M"}
WITH_VOLS = {"EUR": "EUR-EURIBOR-6M", "USD": "USD-SOFR"}
OVERNIGHT = {"EUR": "EUR-ESTER", "USD": "USD-SOFR"}
SWAP_RATES = {"EUR": ["EUR-CMS-30Y", "EUR-CMS-10Y", "EUR-CMS-2Y", "EUR-CMS-1Y"]}
SWAP_RATES["USD"] = ["USD-CMS-30Y", "USD-CMS-2Y"]
AMORTISATIONS = {
    "FixedAmount": 4e5,
    "RelativeToInitialNotional": 0.04,
    "RelativeToPreviousNotional": 0.1,
}


def tags(**children):
    """XML, without the children that are None."""
    texts = {k: str(v).lower() if isinstance(v, bool) else v for k, v in children.items()}
    return "".join(f"<{name}>{text}</{name}>" for name, text in texts.items() if text is not None)


class Draws(random.Random):
    def one(self, choices):
        return self.choice(choices.split("|"))

    def maybe(self, chance, value):
        return value if self.random() < chance else None

    def flag(self, chance=0.3):
        return self.maybe(chance, self.random() < 0.5)

    def months_on(self, day, months):
        year, month = divmod(12 * day.year + day.month - 1 + months, 12)
        following = datetime.date(year + (month == 11), (month + 1) % 12 + 1, 1)
        return min(following.replace(year, month + 1) + days(day.day - 1), following - days(1))

    def begin(self, may_have_begun):
        """Sets the dates that the legs of a trade share."""
        start = AS_OF + days(self.randint(-100 if may_have_begun else 25, 700))
        if self.random() < 0.25:
            start = self.months_on(start.replace(day=1), 1) - days(1)
        self.start, self.years = start, self.randint(2, 8)

    def schedule(self, tenor, regular=False):
        """And the dates on which its periods start, before any roll."""
        months = int(tenor[:-1]) * (12 if tenor[-1] == "Y" else 1)
        dates = [self.months_on(self.start, k) for k in range(0, 12 * self.years + 1, months)]
        usual = {"Calendar": OWN_CALENDAR[self.currency], "Convention": "MF"}
        if not regular and self.random() < 0.5:
            usual = {"Calendar": self.one(CALENDARS), "Convention": self.one(ROLLS)}
        span = {"StartDate": dates[0], "EndDate": dates[-1], "Tenor": tenor, **usual}
        if regular:
            return tags(Rules=tags(**span)), dates[:-1]
        if (form := self.random()) < 0.12:
            listed = "".join(tags(Date=each) for each in dates)
            usual["Convention"] = self.maybe(0.9, usual["Convention"])
            return tags(Dates=tags(**usual, Tenor=self.maybe(0.3, tenor), Dates=listed)), dates[:-1]
        if form < 0.17:
            middle = dates[len(dates) // 2]
            parts = span | {"EndDate": middle}, span | {"StartDate": middle}
            return "".join(tags(Rules=tags(**part)) for part in parts), dates[:-1]
        rule = self.one("Forward|Forward|Backward|Backward|Forward|Backward|ThirdWednesday")
        plain = "Third" not in rule
        span["EndDate"] += days(self.choice([0, 0, 12, 45]))
        others = tags(
            TermConvention=self.maybe(0.3, self.one(ROLLS)),
            Rule=self.maybe(0.8, rule) if plain else rule,
            EndOfMonth=self.flag() if plain else None,
            FirstDate=self.maybe(0.06 * plain, dates[0] + days(20)),
            LastDate=self.maybe(0.06 * plain * (len(dates) > 3), dates[-2]),
            RemoveFirstDate=self.flag(0.05 * (len(dates) > 3)),
            RemoveLastDate=self.flag(0.05 * (len(dates) > 3)),
        )
        return tags(Rules=tags(**span) + others), dates[:-1]

    def stepped(self, tag, starts, low, high):
        """One value, one for each of the first periods, or values from dates on."""
        values = [round(self.uniform(low, high), 5) for _ in range(self.choice([1, 1, 1, 2, 3]))]
        values = values[: max(len(starts) - 2, 1)]
        if self.random() < 0.5:
            return "".join(tags(**{tag: value}) for value in values)
        dates = sorted(self.sample(starts[1:], len(values) - 1))
        later = (
            f'<{tag} startDate="{date + days(self.choice([0, 0, 0, -9, 5]))}">{value}</{tag}>'
            for date, value in zip(dates, values[1:], strict=True)
        )
        return tags(**{tag: values[0]}) + "".join(later)

    def amortisation(self, starts):
        start = self.maybe(0.7, self.choice(starts))
        if self.random() < 0.25:
            return tags(AmortizationData=tags(Type="LinearToMaturity", StartDate=start))
        kind = self.choice(list(AMORTISATIONS))
        terms = tags(
            Type=kind,
            Value=AMORTISATIONS[kind],
            StartDate=start,
            EndDate=self.maybe(0.3, starts[-1]),
            Frequency=self.maybe(0.7, self.one("3M|6M|1Y")),
            Underflow=self.maybe(0.5, False),
        )
        return tags(AmortizationData=terms)

    def exchanges(self):
        names = (f"Notional{name}Exchange" for name in ("Initial", "Final", "Amortizing"))
        return tags(**{name: self.flag(0.9) for name in names})

    def leg(self, kind, data, tenor, *, plain=False, payer=None):
        """`data` makes the tags of its kind from the periods' starts."""
        schedule, starts = self.schedule(tenor, regular=plain)
        rarely, sign = 0.0 if plain else 1.0, -1 if not plain and self.random() < 0.05 else 1
        sizes = self.stepped("Notional", starts, 0.5 * sign * NOTIONAL, sign * NOTIONAL)
        day_count = self.one(DAY_COUNTS + "|ActActISMA|1/1|Simple" * (kind == "Fixed"))
        terms = tags(
            LegType=kind,
            Payer=self.maybe(0.98, self.random() < 0.5) if payer is None else payer,
            Currency=self.currency,
            Notionals=(tags(Notional=NOTIONAL) if plain else sizes)
            + tags(Exchanges=self.maybe(0.15 * rarely, self.exchanges())),
            DayCounter=self.one("A360|30/360") if plain else day_count,
            PaymentConvention=self.maybe(0.97, "MF" if plain else self.one(ROLLS)),
            PaymentLag=self.maybe(0.2 * rarely, self.one("0|1|2|2D|5")),
            NotionalPaymentLag=self.maybe(0.05 * rarely, self.one("0|2")),
            PaymentCalendar=self.maybe(0.15 * rarely, self.one(CALENDARS)),
            Amortizations=self.maybe(0.15 * rarely, self.amortisation(starts)),
            ScheduleData=schedule,
            **{f"{kind}LegData": data(starts)},
        )
        return tags(LegData=terms)

    def geared(self, starts, options=0.25, level=0.025):
        cap, floor = (self.random() < 0.6 for _ in range(2)) if self.random() < options else (0, 0)
        negative = self.random() < 0.03
        return tags(
            Spreads=self.maybe(0.5, self.stepped("Spread", starts, -0.003, 0.005)),
            Gearings=tags(Gearing=-1) * negative
            or self.maybe(0.2, self.stepped("Gearing", starts, 0.8, 1.3)),
            Caps=self.stepped("Cap", starts, level, level + 0.015) if cap else None,
            Floors=self.stepped("Floor", starts, level - 0.015, level) if floor else None,
            NakedOption=self.flag(0.6) if cap or floor else None,
        )

    def fixed(self, **terms):
        def data(starts):
            return tags(Rates=self.stepped("Rate", starts, 0.01, 0.05))

        return self.leg("Fixed", data, self.one("1Y|6M|3M"), **terms)

    def zero_coupon(self):
        rule = tags(
            StartDate=self.start,
            EndDate=self.months_on(self.start, 12 * self.years),
            Tenor="1Y",
            Calendar=self.one(CALENDARS),
            Convention=self.one(ROLLS),
            Rule="Zero",
        )
        data = tags(
            Rates=tags(Rate=0.03), Compounding=self.maybe(0.6, self.one("Simple|Compounded"))
        )
        terms = tags(
            LegType="ZeroCouponFixed",
            Payer=self.random() < 0.5,
            Currency=self.currency,
            Notionals=tags(Notional=NOTIONAL),
            DayCounter=self.one(f"{DAY_COUNTS}|1/1|1/1"),
            PaymentConvention=self.one(ROLLS),
            PaymentLag=self.maybe(0.2, 2),
            ScheduleData=tags(Rules=rule),
            ZeroCouponFixedLegData=data,
        )
        return tags(LegData=terms)

    def term(self, options=0.25):
        index = self.one(TERM["EUR"]) if options is not None else WITH_VOLS["EUR"]
        options = (options or 0.0) * (index in WITH_VOLS.values())

        def data(starts):
            when = tags(IsInArrears=self.flag(0.2), FixingDays=self.maybe(0.4, self.one("0|2|2|5")))
            return tags(Index=index) + when + self.geared(starts, options)

        tenor = index[-2:] if self.random() < 0.85 else self.one("3M|6M|1Y")
        return self.leg("Floating", data, tenor)

    def overnight(self, options=0.25):
        options = (options or 0.0) * (OVERNIGHT[self.currency] in WITH_VOLS.values())

        def data(starts):
            terms = tags(
                Index=OVERNIGHT[self.currency],
                IsInArrears=self.flag(0.15 * (self.start > AS_OF + days(200))),
                IsAveraged=self.flag(),
                IncludeSpread=self.flag(0.2),
                Lookback=self.maybe(0.25, self.one("0D|2D|5D")),
                ObservationShift=self.flag(0.2),
                FixingDays=self.maybe(0.2, self.one("0|2")),
                RateCutoff=self.maybe(0.2, self.one("0|1|2")),
            )
            return terms + self.geared(starts, options, 0.025 if self.currency == "EUR" else 0.04)

        return self.leg("Floating", data, self.one("3M|3M|6M|1M"))

    def fixing(self):
        return tags(IsInArrears=self.flag(), FixingDays=self.maybe(0.5, self.one("0|2|2|5")))

    def swap_rates(self, kind):
        if "Spread" not in kind:
            return tags(Index=self.choice(SWAP_RATES[self.currency]))
        pair = ("EUR-CMS-10Y", "EUR-CMS-1Y") if self.currency == "EUR" else SWAP_RATES["USD"]
        return tags(Index1=pair[0], Index2=pair[1])

    def cms(self, kind=None, options=0.25):
        kind = kind or self.one("CMS|CMS|CMSSpread|DurationAdjustedCMS")
        level = 0.005 if "Spread" in kind else 0.025 if self.currency == "EUR" else 0.04

        def data(starts):
            duration = tags(Duration=self.one("0|1|5") if "Duration" in kind else None)
            rates = self.swap_rates(kind) + duration
            return rates + self.fixing() + self.geared(starts, options, level)

        return self.leg(kind, data, self.one("3M|6M|1Y"))

    def digital(self):
        inner = self.one("CMS|CMSSpread")
        level = 0.003 if "Spread" in inner else 0.025 if self.currency == "EUR" else 0.04

        def data(starts):
            naked = tags(NakedOption=self.flag())
            terms = self.swap_rates(inner) + self.fixing() + self.geared(starts, 0.0) + naked
            text = tags(**{f"{inner}LegData": terms})
            for side in self.choice([["Call"], ["Put"], ["Call", "Put"]]):
                own = {
                    f"{side}Position": self.one("Long|Short"),
                    f"Is{side}ATMIncluded": self.random() < 0.5,
                    f"{side}Strikes": self.stepped("Strike", starts, level - 0.01, level + 0.01),
                    f"{side}Payoffs": self.maybe(0.8, self.stepped("Payoff", starts, 0.002, 0.01)),
                }
                text += tags(**own)
            return text

        return self.leg(f"Digital{inner}", data, self.one("6M|1Y"))

    def formula(self):
        rate = f"{{{self.choice(SWAP_RATES[self.currency])}}}"
        text = self.one("2*X+0.001|max(X,0.02)|min(X,0.04)-0.01|0.01*gtZero(X-0.02)|pow(X,2)+X")
        terms = tags(Index=text.replace("X", rate), IsInArrears=self.flag(), FixingDays=2)
        return self.leg("FormulaBased", lambda _: terms, "1Y")

    def cash_flows(self):
        drawn = ((AS_OF + days(self.randint(-30, 2000)), self.randint(-9, 9)) for _ in range(3))
        amounts = "".join(f'<Amount date="{day}">{size}0000</Amount>' for day, size in drawn)
        terms = tags(
            LegType="Cashflow",
            Payer=self.random() < 0.5,
            Currency=self.currency,
            PaymentConvention=self.maybe(0.3, "F"),
            CashflowData=tags(Cashflow=amounts),
        )
        return tags(LegData=terms)

    def premiums(self):
        terms = {"Amount": 25000, "Currency": self.currency, "PayDate": AS_OF + days(30)}
        old = tags(**{f"Premium{name}": value for name, value in terms.items()})
        return self.choice(["", "", tags(Premiums=tags(Premium=tags(**terms))), old])

    def floating(self, options=0.25):
        """With `options` None, it is for a cap to be laid on."""
        is_term = self.currency == "EUR" and (options is None or self.random() < 0.75)
        return (self.term if is_term else self.overnight)(options)

    def swap(self):
        kinds = {
            self.fixed: 30, self.floating: 40, self.cms: 14, self.zero_coupon: 5, self.digital: 3,
            self.formula: 2,
        }  # fmt: skip
        (make,) = self.choices(list(kinds), list(kinds.values()))
        self.begin(may_have_begun=make in (self.fixed, self.zero_coupon))
        return "Swap", make() + (self.maybe(0.05, self.cash_flows()) or "")

    def cap(self):
        self.begin(may_have_begun=False)
        is_cms, level = self.random() < 0.2, 0.025 if self.currency == "EUR" else 0.04
        leg = self.cms("CMS", options=0.0) if is_cms else self.floating(options=None)
        strikes = {
            "Caps": tags(Cap=round(self.uniform(level, level + 0.015), 4)),
            "Floors": tags(Floor=round(self.uniform(level - 0.015, level), 4)),
        }
        chosen = tags(**dict(self.sample(list(strikes.items()), self.choice([1, 1, 2]))))
        return "CapFloor", tags(LongShort=self.one("Long|Short")) + leg + chosen + self.premiums()

    def fra(self):
        self.begin(may_have_begun=False)
        index = self.one(TERM.get(self.currency, "USD-SOFR"))
        terms = tags(
            StartDate=self.start,
            EndDate=self.months_on(self.start, int(index[-2]) if index[-1] == "M" else 3),
            Currency=self.currency,
            Index=index,
            LongShort=self.one("Long|Short"),
            Strike=round(self.uniform(0.0, 0.05), 4),
            Notional=NOTIONAL,
        )
        return "ForwardRateAgreement", terms

    def swaption(self):
        self.begin(may_have_begun=False)
        self.start += days(200)
        index, payer = "EUR-EURIBOR-6M" if self.currency == "EUR" else "USD-SOFR", self.flag(1.0)
        tenor, rate = "6M" if self.currency == "EUR" else "1Y", round(self.uniform(0.015, 0.045), 4)
        legs = self.leg(
            "Fixed", lambda _: tags(Rates=tags(Rate=rate)), "1Y", plain=True, payer=payer
        )
        legs += self.leg(
            "Floating", lambda _: tags(Index=index), tenor, plain=True, payer=not payer
        )
        in_cash, noticed, with_fee = (self.random() < chance for chance in (0.4, 0.3, 0.2))
        fee = self.one('type="Absolute">20000|type="Percentage">0.002|currency="EUR">5000')
        option = tags(
            LongShort=self.one("Long|Short"),
            OptionType=self.maybe(0.5, "Call"),
            Style="European",
            Settlement="Cash" if in_cash else "Physical",
            SettlementMethod=self.maybe(
                0.7 * in_cash, self.one("ParYieldCurve|CollateralizedCashPrice")
            ),
            PayOffAtExpiry=self.flag(),
            AutomaticExercise=self.flag(0.1),
            NoticePeriod=self.maybe(noticed, self.one("2D|5D|1M")),
            NoticeCalendar=self.maybe(0.7 * noticed, "TARGET"),
            NoticeConvention=self.maybe(0.5 * noticed, self.one(ROLLS)),
            ExerciseFees=self.maybe(
                with_fee, f"<ExerciseFee {fee}</ExerciseFee>".replace("EUR", self.currency)
            ),
            ExerciseFeeSettlementPeriod=self.maybe(0.5 * with_fee, "2D"),
            ExerciseFeeSettlementCalendar=self.maybe(0.5 * with_fee, "TARGET"),
            ExerciseDates=tags(ExerciseDate=self.start - days(self.choice([4, 4, 4, 6, 0]))),
        )
        return "Swaption", tags(OptionData=option + self.premiums()) + legs

    def trade(self, name):
        self.currency = self.one("EUR|EUR|USD")
        (make,) = self.choices([self.swap, self.cap, self.swaption, self.fra], [70, 14, 12, 4])
        kind, data = make()
        envelope = tags(CounterParty="A", NettingSetId="A", AdditionalFields="")
        body = tags(TradeType=kind, Envelope=envelope, **{f"{kind}Data": data})
        return f'<Trade id="{name}">{body}</Trade>'


def days(count):
    return datetime.timedelta(count)
