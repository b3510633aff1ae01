from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from stream.commit import small_batches
from stream.commit.small_batches import alone_if_small


def calculate(events):
    with alone_if_small(events):
        return events


def test_a_small_batch_waits_for_another_and_a_large_one_does_not(monkeypatch):
    monkeypatch.setattr(small_batches, "_LONGEST_WAIT_S", 60)
    with ThreadPoolExecutor(2) as threads:
        with alone_if_small(10):
            small, large = threads.submit(calculate, 20), threads.submit(calculate, 20_000)
            assert large.result(30) == 20_000
            assert not wait([small], 0.2).done
        assert small.result(30) == 20


def test_a_batch_that_is_stuck_holds_no_other_up():
    with ThreadPoolExecutor(1) as threads, alone_if_small(10):
        assert threads.submit(calculate, 20).result(30) == 20


def test_a_batch_that_fails_makes_way(monkeypatch):
    monkeypatch.setattr(small_batches, "_LONGEST_WAIT_S", 60)
    with pytest.raises(ValueError, match="failed"), alone_if_small(10):
        raise ValueError("failed")
    with ThreadPoolExecutor(1) as threads:
        assert threads.submit(calculate, 20).result(30) == 20
