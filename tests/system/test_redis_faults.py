"""Redis that stops, forgets, fills up, fails over or is a Cluster."""

import json
import shutil
import signal
import subprocess
import threading
import time

import pytest

from quantband.kafka.worker import CHECKPOINT_SECONDS
from tests.support.processes import run
from tests.support.redis_server import fail_over, start_cluster, start_pair
from tests.support.relay import Relay
from tests.support.streams import Traffic, flowing, totals, wait_for_more
from tests.support.waiting import free_port, is_listening, wait_until


def post(service, **headers):
    return service.http.post("/observations", json={"series": "posted", "value": 1}, headers=headers)


def test_while_redis_is_down_the_worker_pauses_the_api_says_503_and_both_recover(
    kafka, topic, serve, start_redis, make_store
):
    server = start_redis("appendonly yes")
    traffic, service, store = Traffic(), serve(redis_url=server.url), make_store(server.url)
    with flowing(kafka, topic, traffic):
        wait_for_more(store)
        server.kill()
        wait_until(lambda: service.metric("quantband_worker_up") == 0)
    assert [service.status(path) for path in ("/healthz", "/readyz", "/series")] == [200, 503, 503]
    assert post(service).status_code == 503

    # The last reading may be from while traffic flowed, or there may be none yet.
    time.sleep(2 * CHECKPOINT_SECONDS)
    wait_until(lambda: service.metric("quantband_consumer_lag") is not None)
    memory, lag = service.metric("process_resident_memory_bytes"), service.metric("quantband_consumer_lag")
    kafka.send(topic, [(key, value + b" " * 2000) for key, value in traffic.take(60_000)])
    wait_until(lambda: service.metric("quantband_consumer_lag") >= lag + 60_000)
    if memory is not None:
        assert service.metric("process_resident_memory_bytes") - memory < 30e6, (
            "120 MB wait in Kafka, not here"
        )

    server.start()
    traffic.check(store)
    assert service.count(traffic.names[0]) == len(traffic.sent[traffic.names[0]][1])
    assert service.log.count("the worker waits") < 10


def test_after_an_older_snapshot_and_after_a_flush_the_worker_replays(
    kafka, topic, serve, start_redis, make_store
):
    server = start_redis()
    traffic, service, store = Traffic(), serve(redis_url=server.url), make_store(server.url)
    with flowing(kafka, topic, traffic):
        wait_for_more(store)
        server.client.save()
        saved = totals(store)["observations"]
        wait_until(lambda: totals(store)["observations"] > saved + 5000)
        server.kill()
        server.start()
        wait_for_more(store)
    traffic.check(store)

    # Nothing is flowing now, so only a checkpoint can notice.
    server.client.flushall()
    traffic.check(store)
    assert service.http.get("/series").json()["total"] == len(traffic.names)


def test_a_full_redis_refuses_writes_serves_reads_and_loses_nothing(
    kafka, topic, serve, start_redis, make_store
):
    server = start_redis()
    traffic, service, store = Traffic(), serve(redis_url=server.url), make_store(server.url)
    assert post(service).status_code == 200
    with flowing(kafka, topic, traffic):
        wait_until(lambda: totals(store)["observations"] > 2000)
        server.client.config_set("maxmemory", server.client.info("memory")["used_memory"] + 100_000)
        wait_until(lambda: "out of memory" in service.log)
        server.client.config_set("maxmemory", 1)
        refused = post(service)
        assert (refused.status_code, "out of memory" in refused.json()["detail"]) == (503, True)
        assert service.count("posted") == 1
        assert service.http.delete("/series/posted").status_code == 204
        server.client.config_set("maxmemory", 0)
    store.catalog.add_to_total("observations", -1)
    traffic.check(store)


def test_an_evicting_policy_is_a_loud_warning(launch, start_redis):
    service = launch("api", redis_url=start_redis("maxmemory-policy allkeys-lru").url).ready()
    wait_until(lambda: "allkeys-lru" in service.log)
    (line,) = (json.loads(line) for line in service.log.splitlines() if "allkeys-lru" in line)
    assert (line["level"], service.metric("quantband_store_evicting")) == ("error", 1)


@pytest.mark.long
def test_a_sentinel_failover_that_loses_writes(kafka, topic, serve, start_redis, make_store):
    master, replica = start_pair(start_redis)
    watch = [f"sentinel monitor main 127.0.0.1 {master.port} 1", "sentinel down-after-milliseconds main 2000"]
    sentinel = start_redis(*watch, sentinel=True)
    wait_until(
        lambda: [r for r in sentinel.client.sentinel_slaves("main") if r["master-link-status"] == "ok"]
    )
    url = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}/main/0"
    traffic, service, store = Traffic(), serve(redis_url=url), make_store(url)
    with flowing(kafka, topic, traffic):
        wait_for_more(store)
        # The replica can no longer sign in, so it misses the master's last writes.
        replica.client.config_set("masterauth", "cut off")
        master.client.client_kill_filter(_type="replica")
        wait_for_more(store)
        assert totals(make_store(replica.url))["observations"] < totals(store)["observations"]
        master.kill()
        wait_until(lambda: replica.client.info("replication")["role"] == "master")
        wait_for_more(store)
    traffic.check(store)
    assert post(service).status_code == 200


@pytest.mark.long
def test_failovers_behind_one_address_lose_and_double_nothing(kafka, topic, serve, start_redis, make_store):
    primary, replica = start_pair(start_redis)
    with Relay(primary.port) as address:
        traffic, service = Traffic(), serve(redis_url=address.url)
        with flowing(kafka, topic, traffic):
            for _ in range(3):
                wait_for_more(make_store(primary.url))
                fail_over(primary, replica)
                primary, replica = replica, primary
                address.target = primary.port
        traffic.check(make_store(primary.url))
        assert (post(service).status_code, service.status("/readyz")) == (200, 200)


@pytest.mark.long
def test_a_request_to_a_cluster_that_stands_still_past_the_timeout_counts_once(launch, start_redis):
    (node,) = start_cluster(start_redis, size=1)
    service = launch("api", redis_url=node.url).ready()
    body = {"series": "posted", "values": list(range(10))}
    assert service.http.post("/observations", json=body).status_code == 200
    node.process.send_signal(signal.SIGSTOP)
    threading.Timer(12, node.process.send_signal, [signal.SIGCONT]).start()
    status = service.http.post("/observations", json=body).status_code
    assert (status, service.count("posted")) == (200, 20)


def test_a_three_node_cluster_with_one_node_restarted_and_one_flushed(
    kafka, topic, serve, start_redis, make_store
):
    nodes = start_cluster(start_redis)
    traffic, service, store = Traffic(), serve(redis_url=nodes[0].url), make_store(nodes[1].url)
    with flowing(kafka, topic, traffic):
        wait_for_more(store)
        nodes[1].kill()
        wait_until(lambda: service.metric("quantband_worker_up") == 0)
        nodes[1].start()
        wait_for_more(store)
    traffic.check(store)
    wait_until(lambda: all(node.client.keys("*:state:*") for node in nodes), what="a fold on every node")
    nodes[2].client.flushall()
    traffic.check(store)

    assert [post(service, **{"Idempotency-Key": "k"}).status_code for _ in range(2)] == [200, 200]
    assert (service.count("posted"), service.http.delete("/series/posted").status_code) == (1, 204)
    assert [entry["series"] for entry in service.http.get("/series").json()["series"]] == sorted(
        traffic.names
    )


def test_one_corrupt_series_stops_no_other_and_catches_up_once_mended(
    kafka, topic, serve, store, redis_server
):
    traffic, service = Traffic(), serve(redis_url=redis_server.url)
    victim, key = traffic.names[0], store.keys.series(traffic.names[0], "state")
    kafka.send(topic, traffic.take(1000))
    traffic.wait_for(store)
    wait_until(lambda: not redis_server.client.keys("*:due"), what="the last fold to end")
    good = redis_server.client.hget(key, "state")
    redis_server.client.hset(key, "state", good[:-1])
    kafka.send(topic, traffic.take(50_000))
    traffic.wait_for(store)
    wait_until(lambda: "cannot be read" in service.log)
    assert (service.count(victim), redis_server.client.hget(key, "state")) == (None, good[:-1])
    redis_server.client.hset(key, "state", good)
    traffic.check(store)


def test_tls_with_a_password(launch, start_redis, tmp_path):
    if not (shutil.which("openssl") and shutil.which("redis-server")):
        pytest.skip("this needs openssl, and a redis-server that was built with TLS")
    certificate, key, port = tmp_path / "cert.pem", tmp_path / "key.pem", free_port()
    request = (
        "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(
        ["openssl", *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    files = [f"tls-cert-file {certificate}", f"tls-key-file {key}"]
    start_redis(f"tls-port {port}", *files, "tls-auth-clients no", "requirepass s3cr@t-pw")
    wait_until(lambda: is_listening(port))

    trusted = f"127.0.0.1:{port}?ssl_ca_certs={certificate}"
    service = launch("api", redis_url=f"rediss://:s3cr%40t-pw@{trusted}", log_level="debug").ready()
    assert (post(service).status_code, service.count("posted")) == (200, 1)
    wrong = run("api", "--port", 0, redis_url=f"rediss://:not-the-pw@{trusted}")
    assert "refused the user name or password" in wrong.stderr
    untrusted = run("api", "--port", 0, redis_url=f"rediss://:s3cr%40t-pw@127.0.0.1:{port}")
    assert "certificate verify failed" in untrusted.stderr
    assert "-pw" not in service.log + wrong.stderr + untrusted.stderr
