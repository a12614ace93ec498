"""The in-process cache stays within its bytes, though its values share memory and grow."""

import threading
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl
import pytest

from app.infra.storage import lru_cache
from app.infra.storage.footprint import footprint
from app.infra.storage.lru_cache import LruCache
from app.infra.storage.store import Store
from tests.support.jobs import eventually
from tests.support.losses import COUPLED, ask, small_book

SIZE = 100_000


def block():
    return np.zeros(SIZE, np.uint8)


@dataclass
class Holder:
    held: object

    def method(self):
        return self.held


class Growing:
    @cached_property
    def array(self):
        return block()

    @cached_property
    def child(self):
        return Growing()


def keys_in(cache, keys="abc"):
    return "".join(key for key in keys if cache.get(key) is not None)


def really_held(cache):
    """The bytes of all values, weighed anew and apart from the cache's own account."""
    with cache._lock:
        values = [entry.value for entry in list(cache._entries.values())]
    return footprint(values) if values else 0


def test_the_least_recently_used_is_dropped():
    cache = LruCache(250_000)
    for key in "ab":
        cache.put(key, bytes(100_000))
    cache.get("a")
    cache.put("c", bytes(100_000))
    cache.put("too large", bytes(300_000))
    assert [key for key in ("a", "b", "c", "too large") if cache.get(key)] == ["a", "c"]


def test_a_footprint_counts_each_array_once_wherever_it_is():
    array = np.zeros(100_000)
    value = Holder({"twice": [array, array], "frame": Holder(pl.DataFrame({"x": array + 1}))})
    assert footprint(value) == pytest.approx(2 * array.nbytes, rel=0.01)


@pytest.mark.parametrize(
    "keep",
    [
        lambda array: array[:10],
        lambda array: [array, array[1:], array.reshape(10, -1).T],
        lambda array: np.broadcast_to(array, (50, SIZE)),
        lambda array: np.lib.stride_tricks.sliding_window_view(array, 50),
        lambda array: np.frombuffer(array.tobytes(), np.uint8, 10),
        lambda array: np.array([array, None], object),
        lambda array: lambda: array,
        lambda array: partial(np.add, array),
        lambda array: Holder(array).method,
    ],
)
def test_a_footprint_sees_through_views_and_callables(keep):
    assert footprint(keep(block())) == pytest.approx(SIZE, rel=0.01)


def test_a_value_is_not_charged_for_the_store_that_it_refers_to(database):
    store = Store(database, LruCache(10 * SIZE), "a")
    store.remember("other", block)
    assert footprint(Holder(lambda: store)) < 1000


def test_shared_memory_counts_once_and_until_its_last_holder_goes():
    cache, shared = LruCache(1.5 * SIZE), block()
    for key, value in zip("abc", (shared, Holder(shared), shared[:10]), strict=True):
        cache.put(key, value)
    assert keys_in(cache) == "abc"
    for key in "abc":
        assert cache.held_bytes == pytest.approx(SIZE, rel=0.05)
        cache.discard(key)
    assert cache.held_bytes == 0


def test_growth_evicts_when_the_computation_ends_even_by_an_error():
    cache = LruCache(1.5 * SIZE)
    cache.put("a", block())
    with pytest.raises(ZeroDivisionError), cache.tracking_growth():
        cache.remember("b", Growing).array.size // 0
    assert keys_in(cache) == "b"


def test_growth_is_counted_before_a_new_entry_is_given_room():
    cache = LruCache(1.5 * SIZE)
    assert cache.remember("a", Growing).array.size
    cache.put("b", block())
    assert keys_in(cache) == "b"


def test_a_value_that_outgrows_the_cache_goes_alone():
    cache = LruCache(0.5 * SIZE)
    cache.put("a", b"small")
    with cache.tracking_growth():
        assert cache.remember("b", Growing).array.size
    assert keys_in(cache) == "a"


def test_growth_is_charged_to_every_entry_that_holds_the_object():
    cache, shared = LruCache(10 * SIZE), Growing()
    with cache.tracking_growth():
        cache.put("a", shared)
        cache.put("b", Holder(shared))
    with cache.tracking_growth():
        grown = cache.get("b").held
        cache.discard("b")
        assert grown.array.size
    assert cache.held_bytes == pytest.approx(SIZE, rel=0.05)


def test_a_value_stays_watched_while_other_threads_finish():
    cache = LruCache(10 * SIZE)

    def other_computation():
        with cache.tracking_growth():
            cache.get("a")

    with cache.tracking_growth():
        child = cache.remember("a", Growing).child
        other = threading.Thread(target=other_computation)
        other.start()
        other.join()
        assert child.array.size
    assert cache.held_bytes == pytest.approx(SIZE, rel=0.05)


def test_nothing_is_weighed_again_unless_it_grew(monkeypatch):
    cache = LruCache(10 * SIZE)
    with cache.tracking_growth():
        assert cache.remember("a", Growing).array.size
    monkeypatch.setattr(lru_cache, "weigh", pytest.fail)
    with cache.tracking_growth():
        assert cache.get("a").array.size


@pytest.mark.parametrize("method", ["conditional_normal", "monte_carlo"])
def test_loss_requests_never_leave_a_cache_above_its_bound(make_client, monkeypatch, method):
    """Inline in the API's cache, and as a job in the worker's. Loss tables grow in both."""
    caches, create = [], LruCache.__init__
    monkeypatch.setattr(LruCache, "__init__", lambda *all: caches.append(all[0]) or create(*all))
    positions = small_book(3000, lgd_sd=[0.2, 0.1], maturity=[0.5, 1.5, 4])

    def held_after_a_request(bound):
        caches.clear()
        client = make_client(input_cache_bytes=bound)
        portfolio = client.post("/v1/portfolios", json={"positions": positions}).json()["id"]
        ask(client, portfolio=portfolio, model=COUPLED, horizon=2, method=method, paths=1000)
        inputs = [cache for cache in caches if cache._capacity == bound]
        assert len(inputs) == 2
        # A job is reported as finished a moment before its last step ends.
        eventually(lambda: all(really_held(cache) <= cache.held_bytes for cache in inputs), 5)
        return max(map(really_held, inputs))

    unbounded = held_after_a_request(2**30)
    for share in (0.95, 0.8, 0.5):
        bound = int(share * unbounded)
        assert held_after_a_request(bound) <= bound
