import threading

import pytest

from photherm.analysis.processing import parallel
from photherm.analysis.processing.parallel import each_of, meanwhile


@pytest.fixture(autouse=True, params=[1, 2, 5])
def cores(request, monkeypatch):
    monkeypatch.setattr(parallel, "_THREADS", request.param)
    parallel._pool.cache_clear()
    yield request.param
    parallel._pool.cache_clear()


def test_nested_work_comes_back_in_order():
    found = each_of(lambda n: each_of(lambda m: (n, m), range(7)), range(9))
    assert found == [[(n, m) for m in range(7)] for n in range(9)]
    assert each_of(str, []) == []


def test_every_core_takes_part(cores):
    together = threading.Barrier(cores, timeout=60)
    assert sorted(each_of(lambda _: together.wait(), range(cores))) == list(range(cores))


def test_the_error_of_the_earliest_item_is_raised():
    def work(n):
        if n >= 3:
            raise ValueError(f"item {n}")

    with pytest.raises(ValueError, match=r"item 3$"):
        each_of(work, range(50))


def test_offered_work_is_done_once():
    calls = []
    with meanwhile(lambda: calls.append(1) or "done") as finish:
        assert (finish(), finish()) == ("done", "done")
    assert calls == [1]


@pytest.mark.parametrize("cores", [2], indirect=True)
def test_nothing_goes_on_running_after_an_interruption():
    begun, interrupted, ended = threading.Event(), threading.Event(), []

    def work():
        begun.set()
        interrupted.wait(60)
        ended.append(sum(range(10**6)))

    def interrupt():
        with meanwhile(work):
            assert begun.wait(60)
            interrupted.set()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupt()
    assert ended
