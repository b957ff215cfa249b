"""The examples in docs/inference.md work as they stand."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml

from quantband.cli.profiles import ProfileConfig
from tests.support.streams import START, write

PAGE = (Path(__file__).parents[2] / "docs" / "inference.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.splitlines()[1].split()[-1])
def test_python_prints_what_its_comments_say(code, capsys):
    exec(code, {})
    printed, promised = iter(capsys.readouterr().out.splitlines()), re.findall(r"print\(.*\)  # (.*)", code)
    assert promised
    assert [line for line in promised if line not in printed] == []


def test_every_request_is_answered(client, store):
    rng = np.random.default_rng(0)
    for name in ("checkout.latency", "search.latency"):
        write(store, name, rng.lognormal(4.6, 0.6, 2400), START + np.arange(2400) / 2)
    commands = re.findall("curl .*", "".join(blocks("sh")).replace("\\\n", ""))
    for words in map(shlex.split, commands):
        path = words[2].removeprefix("localhost:8000")
        response = client.post(path, json=json.loads(words[-1])) if "-d" in words else client.get(path)
        assert response.status_code == 200, response.text
    assert commands


def test_the_profile_is_valid():
    (profile,) = yaml.safe_load(blocks("yaml")[0])["profiles"]
    assert ProfileConfig.model_validate(profile).design_points == [250, 750, 5000]
