"""`post` from Kafka, beside a worker."""

import json
import sys
from contextlib import closing

from confluent_kafka import Producer

from processors.pack.timeline import Limits
from stagewire.delivery.journal import Pace
from stagewire.delivery.kafka_journal import KafkaJournal
from stream.admin.installation import install
from tests.support.books import pack, random_book
from tests.support.site import Site, WorkerProcess, as_rows, wait_for
from tests.support.tampering import differences

RELEASED_ENTRY = {
    **{"entry_id": "2024-02/account/0042/1", "period": "2024-02", "currency": "EUR", "segment": "default"},
    "account_id": "0042",
    "lines": [
        {"gl_account": "expenses:impairment", "debit": "80.00", "credit": "0.00", "memo": "impairment"},
        {"gl_account": "allowance:stage1", "debit": "0.00", "credit": "80.00", "memo": "impairment"},
    ],
}


def write_journal(site, *records):
    producer = Producer(site.settings.kafka_client() | {"log_level": 0})
    for record in records:
        producer.produce(site.settings.topic("journal"), json.dumps(record), partition=0)
    assert producer.flush(60) == 0


def test_a_poster_follows_the_worker_waits_for_its_ledger_and_says_when_a_month_is_whole(cli, site, postgres, database):
    site.init(2, ledger={"journal": "account"}).worker()
    command = [sys.executable, "-m", "stagewire", "post", *site.kafka_options, "--to", database.to, "--every", "0.2"]
    site.workers.append(poster := WorkerProcess(command, site.folder / "poster.log"))
    events = random_book(1, accounts=60, months=3)
    site.send(each for each in events if each["period"] < "2024-03")
    poster.ready()
    site.drain()
    assert cli("close", "2024-01", *site.kafka_options, "--redis", site.settings.redis).status == 0
    wait_for(lambda: any(each["closes"] for each in database.manifests()), "the close")
    (closing,) = (each for each in database.manifests() if each["closes"])
    months = [(each["batch"], total["period"]) for each in database.manifests() for total in each["totals"]]
    assert closing["closes"] == ["2024-01"]
    assert max(batch for batch, month in months if month == "2024-01") <= closing["batch"]

    postgres.kill()
    site.send(each for each in events if each["period"] == "2024-03")
    wait_for(lambda: poster.get("/readyz")[0] == 503, "the poster to miss its ledger")
    wait_for(lambda: poster.metric("stagewire_delivery_lag") > 0, "the lag to show")
    wait_for(lambda: "waiting: the ledger" in poster.log, "word of the ledger")
    poster.shows(0, "stagewire_delivery_ledger_up")
    postgres.start()
    site.drain()
    assert not differences(
        cli("reconcile", *site.kafka_options, *site.redis_options[:2], "--ledger", database.to, "--json")
    )
    assert as_rows(database.lines()) == as_rows(site.journal_lines())
    wait_for(lambda: [each.value for each in poster.samples("stagewire_delivery_lag")] == [0], "no lag")
    poster.shows(len(database.lines()), "stagewire_delivery_lines_total")
    assert poster.stop() == 0


def test_entries_of_the_first_release_are_delivered_and_a_stray_record_stops_the_poster(cli, site, files):
    write_journal(site.init(1), RELEASED_ENTRY)
    post = ["post", *site.kafka_options, "--to", files.to, "--once"]
    assert cli(*post).status == 0
    assert [(each["posting_date"], each["entity"]) for each in files.lines()] == [("2024-02-29", "")] * 2
    write_journal(site, RELEASED_ENTRY | {"lines": RELEASED_ENTRY["lines"][:1]})
    assert "entry 2024-02/account/0042/1 does not balance" in cli(*post).err
    write_journal(site, "hello")
    assert "a record that is no entry" in cli(*post).err
    assert len(files.lines()) == 2


def numbered_entries(count):
    return [RELEASED_ENTRY | {"entry_id": f"2024-02/account/0042/{number}"} for number in range(1, count + 1)]


def test_a_backlog_is_delivered_in_order_though_it_is_read_ahead(cli, site, files):
    write_journal(site.init(1), *numbered_entries(7))
    assert cli("post", *site.kafka_options, "--to", files.to, "--once", "--batch-entries", "2").status == 0
    assert [each["entry_id"][-1] for each in files.lines()] == list("11223344556677")
    assert [each["position"]["partition 0"] for each in files.manifests()] == [2, 4, 6, 7]


def test_what_was_read_ahead_and_not_delivered_is_not_waited_for_and_comes_again(site):
    write_journal(site.init(1), *numbered_entries(3))
    journal = KafkaJournal(site.settings)
    with closing(journal.portions({}, "", Pace(every_s=86_400, most_entries=2))) as portions:
        first = next(portions)
    (rest,) = journal.portions(first.position, "", Pace(once=True))
    assert [each[-1] for part in (first, rest) for each in part.lines["entry_id"]] == list("112233")


def test_another_installation_is_refused_until_it_takes_over_with_the_same_journal(cli, servers, site, files, tmp_path):
    heir, later = Site(servers, tmp_path), RELEASED_ENTRY | {"entry_id": "2024-02/account/0042/2"}
    install(heir.settings, pack(), 2, Limits())
    write_journal(site.init(1), RELEASED_ENTRY)
    cli("post", *site.kafka_options, "--to", files.to, "--once")
    post = ["post", *heir.kafka_options, "--to", files.to, "--once"]
    assert "another installation" in cli(*post).err
    assert "differ in 2024-02, with 2 and 0 lines" in cli(*post, "--take-over").err
    write_journal(heir, RELEASED_ENTRY)
    assert cli(*post, "--take-over").status == 0
    write_journal(heir, later)
    assert cli(*post).status == 0
    assert [each["entry_id"][-1] for each in files.lines()] == list("1122")
    assert "another installation" in cli("post", *site.kafka_options, "--to", files.to, "--once").err
