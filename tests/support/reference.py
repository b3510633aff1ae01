"""docs/methods.md under a flat pack, one account and one month at a time. It shares no code with the product."""

from dataclasses import dataclass, field
from decimal import ROUND_HALF_EVEN, Decimal

MINOR_UNIT = {"EUR": Decimal("0.01"), "TWD": Decimal("0.01"), "JPY": Decimal(1), "KWD": Decimal("0.001")}


@dataclass
class Account:
    stage: int = 0
    ecl: Decimal = Decimal(0)
    el: Decimal = Decimal(0)
    arrears: list = field(default_factory=list)
    served: int = 0
    origination_pd: Decimal | None = None


def number(value):
    return Decimal(str(value))


def rounded(amount, currency):
    # Decimal works to 28 digits; dropping the last few lets a true tie be one.
    return amount.quantize(Decimal("1e-15")).quantize(MINOR_UNIT[currency], ROUND_HALF_EVEN)


def lifetime_loss(pd, rate, term, repayment, months):
    """The discounted share of the exposure that defaults within so many months."""
    hazard = 1 - (1 - pd) ** (Decimal(1) / 12)
    v = (1 + rate) ** (Decimal(-1) / 12)
    total, survival = Decimal(0), Decimal(1)
    for t in range(1, months + 1):
        if repayment == "annuity" and rate != 0:
            outstanding = (1 - v ** (term - t + 1)) / (1 - v**term)
        elif repayment in ("annuity", "linear"):
            outstanding = Decimal(term - t + 1) / term
        else:
            outstanding = 1
        total += survival * hazard * outstanding * v**t
        survival *= 1 - hazard
    return total


def next_stage(account, event, pd, policy):
    days = event.get("days_past_due", 30 * event.get("payments_in_arrears", 0))
    account.arrears.append(event.get("payments_in_arrears", days // 30))
    window = account.arrears[-policy["stickiness"] :]
    sticky = len(window) == policy["stickiness"] and min(window) >= policy["sicr_arrears"]
    risen = pd > account.origination_pd and pd >= number(policy["pd_ratio"]) * account.origination_pd
    served, account.served = account.served + 1, 0

    if days >= policy["default_days"] or event.get("unlikely_to_pay") or event.get("write_off"):
        return 3
    if account.stage == 3:
        if days > policy["backstop_days"]:
            return 3
        if served >= policy["stage3_probation"]:
            return 2
        account.served = served
        return 3
    if days > policy["backstop_days"] or sticky or risen or event.get("watchlist") or event.get("forborne"):
        return 2
    if account.stage == 2 and served < policy["stage2_probation"]:
        account.served = served
        return 2
    return 1


def movements(events, pack):
    accounts = {}
    for event in events:
        inputs = pack["segments"][event.get("segment", "default")] | event
        currency = event.get("currency", pack["currency"])
        first = event["account_id"] not in accounts
        account = accounts.setdefault(event["account_id"], Account(stage=event.get("opening_stage", 0)))
        pd, lgd, term = number(inputs["pd_12m"]), number(inputs["lgd"]), max(inputs["remaining_term"], 1)
        stage_from, ecl_open, el_open = account.stage, account.ecl, account.el
        if first or stage_from == 0:
            account.arrears, account.served, account.origination_pd = [], 0, pd
        stays_closed = not first and stage_from == 0 and event.get("recovery")
        stage = 0 if event.get("closed") or stays_closed else next_stage(account, event, pd, pack["staging"])

        exposure = max(rounded(number(event["balance"]), currency), 0)
        if inputs["repayment"] == "revolving":
            exposure += number(inputs["ccf"]) * max(number(event.get("limit", 0)) - exposure, 0)
        months = {0: 0, 1: min(term, 12), 2: term, 3: 0}[stage]
        share = lifetime_loss(pd, number(inputs["interest_rate"]), term, inputs["repayment"], months)
        account.stage = stage
        account.ecl = rounded((1 if stage == 3 else share) * lgd * exposure, currency)
        account.el = rounded({0: 0, 1: pd, 2: pd, 3: 1}[stage] * lgd * exposure, currency)
        if first and stage_from:
            ecl_open, el_open = number(event.get("opening_allowance", 0)), account.el
        yield {
            "account_id": event["account_id"],
            "period": event["period"],
            "stage_from": stage_from,
            "stage_to": stage,
            "ecl_open": ecl_open,
            "ecl_close": account.ecl,
            "el_open": el_open,
            "el_close": account.el,
            "ior": account.el - el_open + number(event.get("write_off", 0)),
        }
