"""The embedded store on a disk that fills, and after a power cut."""

import os
import resource
import subprocess
from contextlib import closing

import pytest

from quantband.store.connection import Connection
from quantband.store.embedded import EmbeddedStore
from quantband.store.embedded.log_repair import newest_log
from quantband.store.errors import StoreUnavailable
from tests.support.waiting import wait_until


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("this user may not mount a tmpfs")
    yield folder
    subprocess.run(["umount", folder], check=True)


def fill(client):
    """Write until the first refusal. Returns the values that were acknowledged."""
    done, body = 0, {"series": "a", "values": list(range(5000))}
    while (answer := client.post("/observations", json=body)).status_code == 200 and done < 100:
        done += 1
    assert (answer.status_code, done > 0) == (503, True)
    for refusal in (answer, client.get("/readyz"), client.post("/write", content="a value=1")):
        assert "the disk is full" in refusal.text
        assert "MISCONF" not in refusal.text
    assert client.get("/bands/a").status_code == 200
    return done * 5000


def limit_files(store, size):
    server = store.connection.command("INFO", "server")["process_id"]
    resource.prlimit(server, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.mark.parametrize("disk", ["tmp_path", "small_disk"])
def test_all_that_was_acknowledged_outlives_a_full_disk(request, disk, make_store, make_client):
    folder = request.getfixturevalue(disk) / "data"
    with EmbeddedStore(folder) as server:
        store = make_store(server.url)
        if disk == "tmp_path":
            limit_files(store, 1 << 20)
        acknowledged = fill(make_client(store=store))
    with EmbeddedStore(folder) as server:
        assert make_store(server.url).reader.view("a").bands("all").count == acknowledged


def test_writes_go_on_once_there_is_room(tmp_path, make_store, make_client):
    with EmbeddedStore(tmp_path) as server:
        client = make_client(store=(store := make_store(server.url)))
        limit_files(store, 1 << 20)
        fill(client)
        limit_files(store, resource.RLIM_INFINITY)
        wait_until(lambda: client.post("/write", content="b value=1").status_code == 204)
        assert client.get("/readyz").status_code == 200


def test_a_first_start_on_a_full_disk_says_so(small_disk):
    (small_disk / "other").write_bytes(bytes(2 << 20))
    with pytest.raises(StoreUnavailable, match="the disk is full"), EmbeddedStore(small_disk / "data"):
        pass


def increment(folder, times, padding=""):
    """Two counters move together, in a transaction each time. Returns where they stand."""
    script = "redis.call('INCR', 'a') redis.call('SET', 'padding', ARGV[1]) redis.call('INCR', 'b')"
    with EmbeddedStore(folder) as server, closing(Connection(server.url)) as connection:
        connection.commands([("EVAL", script, 0, padding)] * times)
        server.supervise()
        return [int(counter or 0) for counter in connection.command("MGET", "a", "b")]


DAMAGE = {
    "zeros after it": (lambda log: log + bytes(4096), 10),
    "zeros over its end": (lambda log: log[:-20] + bytes(20), 9),
    "noise after it": (lambda log: log + b"\x93*7\r\n$\xff" * 99, 10),
    "a length that is absurd": (lambda log: log + b"*3\r\n$9999999999\r\nSET", 10),
    "cut short": (lambda log: log[:-3], 9),
    "cut inside a transaction": (lambda log: log[:-14], 9),
    "a hole near its end": (lambda log: log[:-60] + bytes(20) + log[-40:], 9),
    "nothing but zeros": (lambda log: bytes(len(log)), 0),
}


@pytest.mark.parametrize(("damage", "left"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_end_is_copied_cut_and_reported(tmp_path, caplog, damage, left):
    increment(tmp_path, 10)
    file = newest_log(tmp_path)
    file.write_bytes(damaged := damage(file.read_bytes()))
    assert increment(tmp_path, 1) == increment(tmp_path, 0) == [left + 1] * 2
    (copy,) = tmp_path.glob("damaged-*.aof")
    assert copy.read_bytes() == damaged
    assert caplog.text.count(str(copy)) == 1


def test_damage_far_from_the_end_is_left_to_the_operator(tmp_path):
    increment(tmp_path, 30, "x" * 100_000)
    file = newest_log(tmp_path)
    log = file.read_bytes()
    at = log.index(b"*1\r\n$5\r\nMULTI", 500_000)
    file.write_bytes(damaged := log[:at] + bytes(9) + log[at + 9 :])
    with pytest.raises(StoreUnavailable, match=f"truncate -s {at}"):
        increment(tmp_path, 0)
    assert file.read_bytes() == damaged
    os.truncate(file, at)
    assert increment(tmp_path, 0) == [5, 5]
