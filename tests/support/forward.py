"""Forward-looking ECL written plainly, month by month and with scipy, to check the core against."""

import math

from scipy.stats import norm

THREE = {
    "starts": "2024-02",
    "reversion_months": 0,
    "rho": 0.12,
    "scenarios": {
        "up": {"weight": 0.2, "z": [1.0, 0.5]},
        "base": {"weight": 0.5, "z": [0.0, 0.1, 0.2]},
        "down": {"weight": 0.3, "z": [-1.5, -2.5, -1.0]},
    },
}


def flat(pd, months=360):
    return [1 - (1 - pd) ** (1 / 12)] * months


def hazards_of(survival, start=0, months=360):
    return [1 - survival(start + t + 1) / survival(start + t) for t in range(months)]


def vasicek(pd, rho, z):
    return norm.cdf((norm.ppf(pd) - math.sqrt(rho) * z) / math.sqrt(1 - rho))


def stressed(hazards, rho, path):
    """Each year of the path moves that year's PD. Later years keep theirs."""
    result = list(hazards)
    for year, z in enumerate(path):
        months = slice(12 * year, 12 * year + 12)
        pd = 1 - math.prod(1 - h for h in hazards[months])
        power = math.log(1 - vasicek(pd, rho, z)) / math.log(1 - pd)
        result[months] = [1 - (1 - h) ** power for h in hazards[months]]
    return result


def ecl(hazards, term, horizon=None, balance=1_000_000, rate=0.05, lgd=0.4, prepayment=None):
    """Of an annuity. The LGD may be a list by month."""
    v, alive, total = (1 + rate) ** (-1 / 12), 1.0, 0.0
    for t in range(1, min(horizon or term, term) + 1):
        exposure = balance * (1 - v ** (term - t + 1)) / (1 - v**term)
        total += alive * hazards[t - 1] * (lgd[t - 1] if isinstance(lgd, list) else lgd) * exposure * v**t
        alive *= (1 - hazards[t - 1]) * (1 - (prepayment[t - 1] if prepayment else 0))
    return total


def weighted(value, economy=THREE):
    return sum(each["weight"] * value(each["z"]) for each in economy["scenarios"].values())
