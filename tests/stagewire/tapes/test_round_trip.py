"""Random books, written in random conventions, are read back equal or refused as ambiguous. None is misread."""

import calendar
import csv
import gzip
import io
import json
import random
import zipfile
from datetime import date
from decimal import Decimal

import polars as pl
import pytest
import xlsxwriter

from processors.errors import StagewireError
from tests.support.tapes import read_back

DATES = {
    "%Y-%m": None,
    "%Y-%m-%d": None,
    "%d.%m.%Y": "dmy",
    "%d/%m/%Y": "dmy",
    "%d/%m/%y": "dmy",
    "%-m/%-d/%Y": "mdy",
    "%y-%m-%d": "ymd",
    "%b-%y": None,
    "%Y%m": None,
    "%d %B %Y": None,
    "serial": "serial",
}
FLAGS = [("yes", "no"), ("Y", "N"), ("TRUE", "FALSE"), ("1", "0"), ("true", "")]
FORMATS = ["csv", "csv", "csv", "jsonl", "parquet", "xlsx"]


def random_events(dice):
    """Few rows as often as many, since few give the least evidence."""
    unit = dice.choice([1, 100])
    return [
        {
            "account_id": dice.choice(["00", "Zoë ", 'a,;|"', "L-"]) + str(row),
            "period": f"20{dice.randint(14, 24)}-{dice.randint(1, 12):02}",
            "balance": dice.choice([1, 1, -1]) * dice.randrange(10 ** dice.randint(1, 7)) * unit,
            "days_past_due": dice.choice([0, 30, 1200]),
            "interest_rate": dice.randrange(20_000) / 100_000,
        }
        | ({"watchlist": True} if dice.random() < 0.5 else {})
        for row in range(dice.choice([1, 2, 20]))
    ]


class Style:
    def __init__(self, dice):
        self.decimal = dice.choice(".,")
        self.group = dice.choice(["", " ", "\u00a0", "'", *".,".replace(self.decimal, "") * 3])
        self.minus, self.sign = dice.choice(["-{}", "({})", "{}-"]), dice.choice(["{}", "{}", "{} €", "€{}", "EUR {}"])
        self.cents, self.percent, self.flags = dice.random() < 0.5, dice.random() < 0.5, dice.choice(FLAGS)
        self.dates, self.day = dice.choice(list(DATES)), dice.choice([1, 15, 31])
        self.header = dice.choice([str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "])

    def number(self, value):
        return f"{value:,f}".translate({ord(","): self.group, ord("."): self.decimal})

    def cells(self, event):
        amount, rate = Decimal(abs(event["balance"])).scaleb(-2), Decimal(str(event["interest_rate"]))
        balance = self.sign.format(self.number(amount if self.cents else amount.normalize()))
        day = self.date(event)
        return [
            event["account_id"],
            str((day - date(1899, 12, 30)).days) if self.dates == "serial" else day.strftime(self.dates),
            self.minus.format(balance) if event["balance"] < 0 else balance,
            self.number(Decimal(event["days_past_due"])),
            self.number(rate.scaleb(2)) + "%" if self.percent else self.number(rate),
            self.flags["watchlist" not in event],
        ]

    def date(self, event):
        year, month = map(int, event["period"].split("-"))
        return date(year, month, min(self.day, calendar.monthrange(year, month)[1]))

    def stored(self, event):
        figures = event["balance"] / 100, event["days_past_due"], event["interest_rate"]
        return [event["account_id"], self.date(event), *figures, "watchlist" in event]


def written(events, style, form, dice):
    names = ("account_id", "period", "balance", "days_past_due", "interest_rate", "watchlist")
    header, rows = list(map(style.header, names)), list(map(style.cells, events))
    if form != "csv" and dice.random() < 0.5:
        rows = list(map(style.stored, events))
    if form == "jsonl":
        return "\n".join(json.dumps(dict(zip(header, row, strict=True)), default=str) for row in rows).encode()
    content = io.BytesIO()
    if form == "parquet":
        pl.DataFrame(rows, header, orient="row").write_parquet(content)
        return content.getvalue()
    rows.insert(dice.randint(0, len(rows)), dice.choice([[], [""] * 6]))
    title, total = [["Loans, by month"], []], [["Total", "", style.number(Decimal("1234.5")), "", "", ""]]
    table = [*title * dice.randint(0, 1), header, *rows, *total * dice.randint(0, 1)]
    if form == "xlsx":
        with xlsxwriter.Workbook(content, {"default_date_format": "mmm-yy", "in_memory": True}) as book:
            sheet = book.add_worksheet()
            for at, row in enumerate(table):
                sheet.write_row(at, 0, row)
        return content.getvalue()
    text, quoting = io.StringIO(newline=""), dice.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ends = dice.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=dice.choice(",;\t|"), lineterminator=ends, quoting=quoting).writerows(table)
    return text.getvalue().encode(dice.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def packed(content, dice):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("tape", content)
    return dice.choice([content, content, gzip.compress(content), archive.getvalue()])


def round_trip(path, seed):
    """Whether the reader had to ask."""
    dice = random.Random(seed)
    events, style = random_events(dice), Style(dice)
    path.write_bytes(packed(written(events, style, FORMATS[seed % len(FORMATS)], dice), dice))
    try:
        found, asked = read_back(path), False
    except StagewireError as error:
        assert "; give --" in str(error), seed
        found, asked = read_back(path, decimal=style.decimal, date_order=DATES[style.dates]), True
    assert (found.events, found.reasons) == (sorted(events, key=lambda event: event["period"]), []), seed
    return asked


@pytest.mark.parametrize("first", [0, 60, 200])
def test_a_book_is_read_back_equal(tmp_path, first):
    asked = sum(round_trip(tmp_path / "tape", seed) for seed in range(first, first + 60))
    assert 0 < asked < 20
