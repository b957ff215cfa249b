"""The Redis user that docs/operations.md describes can do all that Quantband does, and little else."""

import re
from pathlib import Path

import pytest

import quantband.store
from quantband.store.errors import StoreUnavailable
from quantband.store.upkeep.backup import export_lines, import_lines
from tests.support.processes import sample
from tests.support.redis_server import start_cluster
from tests.support.streams import START, write
from tests.support.waiting import wait_until
from tests.support.writes import WRITES

_PAGE = (Path(__file__).parents[2] / "docs/operations.md").read_text()
USER, SENTINEL_USER = (f"user {rules}" for rules in re.findall(r"^ACL SETUSER (.*)", _PAGE, re.MULTILINE))


def signed_in(url):
    return url.replace("//", "//quantband:PASSWORD@")


def single(start_redis):
    server = start_redis(USER)
    return signed_in(server.url).replace("/0", "/3"), [server]


def cluster(start_redis):
    nodes = start_cluster(start_redis, USER, size=2)
    return signed_in(nodes[0].url), nodes


def watched(start_redis):
    server = start_redis(USER)
    sentinel = start_redis(f"sentinel monitor main 127.0.0.1 {server.port} 1", SENTINEL_USER, sentinel=True)
    own = "sentinel_username=quantband&sentinel_password=PASSWORD"
    return signed_in(f"redis+sentinel://127.0.0.1:{sentinel.port}/main?{own}"), [server]


@pytest.mark.parametrize("layout", [single, cluster, watched])
def test_it_is_enough_for_everything(layout, start_redis, make_store, make_client):
    url, servers = layout(start_redis)
    store = make_store(url)
    for action in WRITES.values():
        action(store)
    store.state_writer.sweep()
    store.quota.reclaim(older_than=0)
    import_lines(store, list(export_lines(store)))
    client = make_client(store=store)
    paths = ["/readyz", "/series", "/bands/a", f"/history/a?start={START}", "/alerts", "/alerts/history"]
    for path in [*paths, "/dashboard/overview", "/metrics?scope=store"]:
        assert client.get(path).status_code == 200, path
    assert client.delete("/series/a").status_code == 204
    refused = {entry["object"] for server in servers for entry in server.client.acl_log(100)}
    assert refused == {"info"}


def test_it_allows_every_command_that_the_store_s_source_names(start_redis):
    """This reaches the branches that the test above does not."""
    client = start_redis(USER).client
    sources = [
        path for path in Path(quantband.store.__file__).parent.rglob("*") if path.suffix in (".py", ".lua")
    ]
    words = {
        word.lower() for path in sources for word in re.findall(r"""["']([A-Z]+)["']""", path.read_text())
    }
    known = client.command()
    refused = set()
    for name in words & known.keys():
        operands = ["quantband:key"] * (abs(known[name]["arity"]) - 1)
        if name == "cluster":
            operands = ["slots"]
        if client.execute_command("ACL DRYRUN", "quantband", name, *operands) not in (b"OK", True):
            refused.add(name)
    assert {"append", "evalsha", "unlink", "xadd", "zrevrangebyscore"} <= words
    assert refused == set()


def test_it_allows_nothing_dangerous_and_no_other_keys(start_redis, make_store):
    store = make_store(signed_in(start_redis(USER).url))
    forbidden = "FLUSHALL, KEYS *, CONFIG GET *, SCRIPT FLUSH, FUNCTION FLUSH, CLIENT PAUSE 1, GET other"
    for command in forbidden.split(","):
        with pytest.raises(StoreUnavailable, match="has the ACL that Quantband needs"):
            store.connection.command(*command.split())


def test_a_process_starts_without_info_and_does_not_vouch_for_the_eviction_policy(launch, start_redis):
    server = start_redis(USER, "maxmemory-policy allkeys-lru")
    service = launch("api", redis_url=signed_in(server.url)).ready()
    assert service.http.post("/observations", json={"series": "a", "value": 1}).status_code == 200
    metrics = service.http.get("/metrics").text
    assert (sample(metrics, "quantband_series"), sample(metrics, "quantband_store_evicting")) == (1, None)
    wait_until(lambda: "+info" in service.log)
    assert service.log.count("+info") == 1
    server.client.execute_command("ACL SETUSER", "quantband", "+info")
    assert service.metric("quantband_store_evicting") == 1


def test_a_grant_that_is_missing_is_named(start_redis, make_store):
    nodes = start_cluster(start_redis, f"{USER} -cluster|slots", size=2)
    with pytest.raises(StoreUnavailable, match=re.escape("allow the user +cluster|slots")):
        make_store(signed_in(nodes[0].url)).ping()
    store = make_store(signed_in(start_redis(f"{USER} -time").url))
    with pytest.raises(StoreUnavailable, match="has the ACL that Quantband needs"):
        write(store, "a", [1])
