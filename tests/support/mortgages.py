"""Made-up loans in each version of the agencies' layouts. Positions count from 1, as in their guides."""

ID = "F07Q10000023"
# month, balance, status, ending
STORY = [(1, None, 0, ""), (2, 99_000, 1, ""), (3, None, None, ""), (4, 98_000, 4, ""), (5, 0, None, "09")]


def line(width, fields):
    return "|".join(str(fields.get(at, "")) for at in range(1, width + 1)) + "\n"


def freddie(width=32, story=STORY, **closing):
    late = width == 35
    origination = {1: 720, 2: "200702", 11: 100000, 12: 999, 13: 6, 17: "OH", 20: ID}
    rows = []
    for month, balance, status, ending in story:
        shown = "XX" if status is None else f"{status:0>2}" if late else status
        fields = {1: ID, 2: f"20070{month}", 3: "" if balance is None else balance, 4: shown, 6: 360 - month, 9: ending}
        if ending:
            sign = -1 if late else 1
            fields |= {14: sign * 10_000, 15: sign * 60_000, 17: -sign * 5_000, 27: 98_000, 28: 7_000}
            fields |= {int(at[1:]): value for at, value in closing.items()}
        rows.append(line(width, fields))
    return [
        "".join(rows),
        line(31 if late else 32, origination) + line(31 if late else 32, origination | {20: "other"}),
    ]


def fannie_pair(exported=False):
    rows = []
    for month, balance, status, ending in STORY:
        unknown = "X" if not exported else -1 if ending else -2
        fields = {1: "100001", 2: f"0{month}/01/2007", 4: 6.0, 7: f"{360 - month}{'.0' * exported}"}
        fields |= {3: "NULL" * exported, 5: balance or "", 11: unknown if status is None else status}
        if ending:
            fields |= {13: "9.0" if exported else ending, 5: 98_000 if exported else ""}
            fields |= {18: 3_000, 21: -500, 22: 2_500, 23: 60_000, 24: 10_000}
        rows.append(line(31, fields))
    acquisition = line(25 + exported, {1: "100001", 4: 6, 5: 100000, 7: "01/2007", 13: 720, 19: "OH", 26: 200701})
    return ["".join(rows[::-1] if exported else rows), acquisition]


def fannie_single(width, header=False):
    rows = [line(width, {at: f"FIELD {at}" for at in range(1, width + 1)})] * header
    for month, balance, status, ending in STORY:
        fields = {2: "100001", 3: f"0{month}2007", 8: "6.000", 9: "6.000", 10: "100000.00", 12: f"{balance or 0:.2f}"}
        fields |= {14: "012007", 17: 360 - month, 31: "OH", 40: "XX" if status is None else f"{status:02}", 44: ending}
        fields |= {111 if width > 110 else 24: 720} | (
            {46: 98_000, 54: 5_000, 59: 60_000, 62: 10_000} if ending else {}
        )
        rows.append(line(width, fields))
    return ["".join(rows)]
