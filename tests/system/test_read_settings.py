"""The settings for the limits on reads reach a running service."""


def test_the_limit_on_an_answers_fields_is_the_one_that_was_set(launch):
    service = launch("serve", max_answer_fields=20).ready()
    service.http.post("/observations", json={"series": "a", "value": 1}).raise_for_status()
    refusal = service.http.get("/bands/a")
    assert (refusal.status_code, "over the limit of 20;" in refusal.json()["detail"]) == (422, True)
