"""`serve` on its own Valkey, and backups between stores."""

import gzip
import os
import signal
from pathlib import Path

from quantband.store.embedded import running_url
from quantband.store.errors import StoreUnavailable
from tests.support.processes import run
from tests.support.streams import Traffic, flowing, totals, wait_for_more
from tests.support.waiting import wait_until


def post(service, value):
    return service.http.post("/observations", json={"series": "a%2Fb/c", "values": [value] * 40}).status_code


def is_gone(store):
    try:
        store.ping()
    except StoreUnavailable:
        return True
    return False


def test_sigkill_leaves_no_orphan_and_loses_nothing_acknowledged(launch, make_store, tmp_path):
    folder = tmp_path / "my data"
    first = launch("serve", "--data-dir", folder).ready()
    assert {post(first, value) for value in range(50)} == {200}
    before, url = first.bands("a%2Fb/c", window="all"), running_url(folder)

    second = run("serve", "--port", 0, "--data-dir", folder)
    assert (second.returncode, second.stderr.count("\n")) == (1, 1)
    assert f"{folder} is in use" in second.stderr

    # A connection that is already open shows the server's end, which the socket's removal alone would not.
    orphan = make_store(url)
    orphan.ping()
    first.kill()
    wait_until(lambda: is_gone(orphan))
    assert not Path(url.removeprefix("unix://")).parent.exists()
    again = launch("serve", "--data-dir", folder).ready()
    assert (again.bands("a%2Fb/c", window="all"), before["count"]) == (before, 2000)

    os.kill(
        make_store(running_url(folder)).connection.command("INFO", "server")["process_id"], signal.SIGKILL
    )
    wait_until(lambda: "starting it again" in again.log)
    assert again.ready().count("a%2Fb/c") == 2000


def test_a_backup_taken_under_load_restores_to_exact_counts_on_another_server(
    real_kafka, topic, kafka_settings, launch, make_store, redis_url, store, tmp_path
):
    traffic, file = Traffic(seconds_apart=0.2), tmp_path / "backup.jsonl.gz"
    service = launch("serve", **kafka_settings).ready()
    embedded = make_store(running_url(tmp_path / "data"))
    with flowing(real_kafka, topic, traffic):
        wait_until(lambda: totals(embedded)["observations"] > 5000)
        assert run("export", file, "--data-dir", tmp_path / "data").stderr == "Exported 40 series.\n"
        wait_for_more(embedded)
    service.stop()

    assert run("import", file, redis_url=redis_url).stderr == "Imported 40 series.\n"
    assert 5000 < totals(store)["observations"] < traffic.total
    assert "not empty" in run("import", file, redis_url=redis_url).stderr
    launch("worker", redis_url=redis_url, **kafka_settings)
    traffic.check(store)


def test_a_damaged_backup_is_refused_before_anything_is_touched(redis_server, tmp_path):
    (tmp_path / "backup").write_bytes(gzip.compress(b'{"line": "quantband-backup", "version": 1}\n')[:-4])
    done = run("import", tmp_path / "backup", "--replace", redis_url=redis_server.url)
    assert (done.returncode, done.stderr.count("\n"), redis_server.client.dbsize()) == (1, 1, 0)
