"""The README, the tutorial and the recipes, pasted as they are written."""

import json
import re
import runpy
import subprocess

import httpx
import pytest

from tests.examples.pasting import README, RECIPES, ROOT, TUTORIAL, fenced, paste
from tests.support.pager import Pager
from tests.support.tools import need


@pytest.fixture
def folder(tmp_path_factory):
    """A short path, as the embedded store's socket goes in it."""
    need("curl")
    folder = tmp_path_factory.mktemp("m")
    (folder / "examples").symlink_to(ROOT / "examples")
    return folder


def check_the_readme(output):
    (shown,) = map(json.loads, fenced(README, "json"))
    answer, _ = json.JSONDecoder().raw_decode(output[output.index('{"series":"api.latency"') :])
    assert (answer["quantiles"], answer["notes"]) == (shown["quantiles"], shown["notes"])
    assert "REGRESSION in checkout" in output
    assert "3 alerts on 6 series" in output


def test_the_readme_once_installed(folder):
    installing, *using, making = fenced(README, "sh")
    assert [making[:5], installing[:16]] == ["make ", "python3 -m venv "]
    check_the_readme(paste(using, folder))


@pytest.mark.long
def test_the_readme_with_its_install_in_a_new_clone(tmp_path_factory):
    clone = tmp_path_factory.mktemp("m")
    subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
    check_the_readme(paste(fenced(README, "sh")[:-1], clone, seconds=900))


def test_the_tutorial_ends_in_an_alert_that_fires_and_recovers(folder):
    output = paste(fenced(TUTORIAL, "sh"), folder)
    assert re.search(r"p50 +\d", output)
    assert re.search(r'"rule":"baseline".*against a baseline of', output)
    assert "not sent" not in output.partition("against a baseline")[0]


def test_the_recipes_print_what_they_show_and_silence_only_their_region(folder):
    need("amtool")
    with Pager(folder) as pager:
        pager.start()
        output = paste(fenced(RECIPES, "sh"), folder, ports={9093: pager.address.rpartition(":")[2]})
        shown = [line.split() for block in fenced(RECIPES, "text") for line in block.splitlines()]
        assert [line for line in shown if " ".join(line) not in " ".join(output.split())] == []

        names = ['checkout.latency{region="ap"}', 'checkout.latency{pod="ap-1",region="ap",zone="a"}']
        others = ['checkout.latency{region="eu"}', 'checkout.latency{region="apac"}']
        alerts = [{"labels": {"alertname": "QuantbandViolation", "series": name}} for name in names + others]
        with httpx.Client(base_url=f"http://{pager.address}/api/v2", trust_env=False) as client:
            client.post("/alerts", json=alerts).raise_for_status()
            heard = client.get("/alerts", params={"silenced": "false"}).json()
    assert {alert["labels"]["series"] for alert in heard} == set(others)


def test_the_samples_are_what_their_script_writes():
    for name, text in runpy.run_path(str(ROOT / "examples/make_samples.py"))["samples"]().items():
        assert (ROOT / "examples" / name).read_text() == text
