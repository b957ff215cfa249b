"""A write never waits for a kernel to be compiled, by its own thread or by another."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from numba.core import event

from quantband.stats.impatience import NotCompiled, background_compiler, impatient

# With no kernel on disk, and nothing else that compiles, any kernel that exists at the end is a request's.
COLD = """
import gc, json, sys
from fastapi.testclient import TestClient
from numba.core.registry import CPUDispatcher
from benchmarks.speed.first_write import requests
from quantband.api.app import create_app
from quantband.api.context import Context
from quantband.stats.impatience import background_compiler
from quantband.store.store import Store

with background_compiler(), TestClient(create_app(Context(Store(sys.argv[1])))) as client:
    statuses = [client.post(**request).status_code for request in requests(300).values()]
    old = client.post("/observations", json={"series": "old", "value": 1, "timestamp": 1e9}).json()
kernels = [str(own) for own in gc.get_objects() if type(own) is CPUDispatcher and own.signatures]
print(json.dumps([statuses, old, kernels]))
"""


def test_no_route_or_format_compiles_and_every_value_is_stored(redis_url, store, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", COLD, redis_url], env=environment)
    statuses, old, kernels = json.loads(output)
    assert (set(statuses), kernels) == ({200, 204}, [])
    assert "late" in old["warnings"][0]
    names = store.catalog.names()
    assert (
        sum(view.bands("all").count for view in store.reader.views(names).values()) == 300 * len(statuses) + 1
    )
    assert not any(store.connection.command("HGET", store.keys.series(n, "state"), "broken") for n in names)


def test_a_kernel_that_was_missed_is_compiled_in_the_background():
    double = numba.njit(lambda x: 2 * x)
    with background_compiler() as compile_missed:
        with impatient(), pytest.raises(NotCompiled):
            double(1)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(compile_missed).result()
        with impatient():
            assert double(21) == 42


def test_another_thread_s_compilation_is_not_waited_for():
    begun, may_end = threading.Event(), threading.Event()

    class Pause(event.Listener):
        def on_start(self, _):
            begun.set()
            may_end.wait(60)

        def on_end(self, _):
            pass

    slow, other = numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)
    with (
        background_compiler(),
        event.install_listener("numba:compile", Pause()),
        ThreadPoolExecutor(1) as pool,
    ):
        result = pool.submit(slow, 1)
        begun.wait(60)
        with impatient(), pytest.raises(NotCompiled):
            other(1)
        assert not result.done()
        may_end.set()
        assert (result.result(), other(1)) == (2, 3)
