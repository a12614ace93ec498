"""The expected credit loss of JSON positions, month by month. It shares no code with `app`."""

import math


def exposure_at(position, years, request):
    """A position's exposure at a time before its maturity, in its own currency."""
    drawn, end = position["exposure"], maturity_of(position)
    plan, rate = position.get("repayment", request.get("repayment")), position.get("interest_rate")
    if "schedule" in position:
        drawn = [drawn, *(amount for time, amount in position["schedule"] if time <= years)][-1]
    elif end and (plan == "linear" or (plan == "annuity" and rate == 0)):
        drawn *= 1 - years / end
    elif end and plan == "annuity":
        drawn *= ((1 + rate) ** end - (1 + rate) ** years) / ((1 + rate) ** end - 1)
    return drawn + undrawn_of(position, request)


def undrawn_of(position, request):
    return position.get("undrawn", 0) * position.get("ccf", request.get("ccf", 0))


def maturity_of(position):
    return math.ceil(round(12 * position.get("maturity", 0), 6)) / 12


def life_of(position, request):
    ends = [maturity_of(position)] if maturity_of(position) else []
    time, amount = position.get("schedule", [(0, 1)])[-1]
    if amount == 0 and not undrawn_of(position, request):
        ends.append(time)
    return min(ends, default=max(request.get("horizon", 1), 1))


def credit_loss(position, request, cumulative_pd, period_months=12):
    """A position's stage and figures. `cumulative_pd(position, periods)` gives the model's PD."""
    rates = request.get("exchange_rates", {})
    if rates == "position":
        scale = position.get("exchange_rate", 1)
    else:
        scale = rates.get(position.get("currency"), 1)
    scale *= position.get("lgd", request.get("lgd", 1)) * position.get("count", 1)
    scale *= -1 if position.get("side") == "short" else 1
    stage = 3 if position.get("rating") == "D" else position.get("stage", 1)
    if stage == 3:
        allowance = scale * (position["exposure"] + undrawn_of(position, request))
        return {"stage": 3, "twelve_month": 0, "lifetime": 0, "allowance": allowance}
    rate = request.get("discount_rate", 0)
    rate = position["interest_rate"] if rate == "position" else rate

    def until(end):
        total = 0
        for month in range(round(12 * end)):
            period = month // period_months
            pd = cumulative_pd(position, period + 1) - cumulative_pd(position, period)
            paid = min((period + 1) * period_months / 12, end)
            exposure = exposure_at(position, (month + 0.5) / 12, request)
            total += pd / period_months * exposure / (1 + rate) ** paid
        return scale * total

    life = life_of(position, request)
    twelve_month, lifetime = until(min(life, 1)), until(life)
    allowance = lifetime if stage == 2 else twelve_month
    return {
        "stage": stage,
        "twelve_month": twelve_month,
        "lifetime": lifetime,
        "allowance": allowance,
    }
