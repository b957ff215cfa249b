"""Errors name the cause in the user's words, not in a validator's."""

import re

import pytest

from quantband.config.file import load_config

JARGON = re.compile(r"unable to parse|Input should|String should|pattern|\[A-Za-z|\^|function-|Value error")


def test_no_parameter_of_any_route_is_refused_in_jargon(client):
    client.post("/observations", json={"series": "a", "value": 1})
    details = []
    for path, methods in client.get("/openapi.json").json()["paths"].items():
        for parameter in methods.get("get", {}).get("parameters", []):
            for value in ("lots", "-1", "1e999", "("):
                answer = client.get(re.sub(r"\{.*\}", "a", path), params={parameter["name"]: value})
                details += [answer.json()["detail"]] if answer.status_code == 422 else []
    assert len(details) > 200
    assert {detail for detail in details if JARGON.search(detail)} == set()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rules: [{name: 'a b!', by: []}]", "rules.0.name"),
        ("rules: [{name: a, by: [], clear_after: soon}]", "it must be a whole number"),
        ("rules: [{name: a, baseline: {direction: left}}]", "it must be 'up'"),
        ("profiles: [{match: a, replicates: 2}]", "it must be at least 15"),
        ("profiles: [{match: a, colour: red}]", "no such key"),
        ("profiles: 3", "it must be a list"),
    ],
)
def test_a_fault_in_the_file_is_named_plainly(tmp_path, text, words):
    (tmp_path / "file.yml").write_text(text)
    with pytest.raises(ValueError, match=words) as caught:
        load_config(tmp_path / "file.yml")
    assert not JARGON.search(str(caught.value))
