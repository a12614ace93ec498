import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from app.core.problems import InvalidInput
from app.core.refusals import Forbidden, NotFound
from app.infra.storage.lru_cache import LruCache
from app.infra.storage.store import Collection, Draft, Store
from tests.support.toys import TOYS


@pytest.fixture
def store(database):
    return Store(database, LruCache(2**20), "a")


def test_a_resource_comes_back_as_it_went_in(store):
    payload = np.random.default_rng(0).bytes(9 * 2**20)
    document = {"z": 1e-300, "a": ["Łódź", "\0"], "m": None}
    added = store.add(TOYS, Draft(document, payload, "Große"))
    found = store.get(TOYS, added.id)
    assert found == added
    assert list(found.document.items()) == list(document.items())
    assert store.payload(found) == payload


def test_the_hash_follows_the_content_and_not_the_name(store):
    drafts = [
        Draft({}, b"x", "one"),
        Draft({}, b"x", "two"),
        Draft({}, b"y"),
        Draft({"a": 1}, b"x"),
    ]
    hashes = [store.add(TOYS, draft).content_hash for draft in drafts]
    assert hashes[0] == hashes[1]
    assert len(set(hashes)) == 3


def test_an_id_means_nothing_to_another_tenant_or_collection(store, database):
    id = store.add(TOYS, Draft({})).id
    other = Store(database, LruCache(0), "b")
    with pytest.raises(NotFound):
        other.delete(TOYS, id)
    with pytest.raises(NotFound):
        store.get(Collection("games", "game"), id)
    assert [item.id for item in other.page(TOYS, None, 10)] == ["teddy"]


@pytest.mark.parametrize("id", ["", "nothing", "a\0b", "\ud800"])
def test_an_unknown_id_in_a_body_is_bad_input(store, id):
    with pytest.raises(InvalidInput, match="built-in ones are 'teddy'") as raised:
        store.get(TOYS, id, pointer="/toy")
    assert raised.value.faults[0].pointer == "/toy"


def test_a_built_in_cannot_be_deleted(store):
    with pytest.raises(Forbidden):
        store.delete(TOYS, "teddy")


def test_a_payload_deleted_meanwhile_is_not_read_as_empty(store):
    stored = store.add(TOYS, Draft({}, b"data"))
    store.delete(TOYS, stored.id)
    with pytest.raises(NotFound):
        store.payload(stored)


def test_equal_content_is_decoded_once_however_many_ask_at_once(store):
    calls = []

    def decode(document, payload):
        calls.append(payload)
        time.sleep(0.05)
        return payload.upper()

    twins = [store.add(TOYS, Draft({}, b"data")) for _ in range(4)]
    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(lambda twin: store.decoded(twin, decode), twins)) == {b"DATA"}
    assert calls == [b"data"]
