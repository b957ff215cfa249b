"""`POST /observations`."""

from typing import Annotated

from fastapi import APIRouter, Query

from quantband.api.dependencies import Body, Service
from quantband.api.intake import IdempotencyKey, take
from quantband.api.problems import Problem
from quantband.api.schemas import Receipt, problems
from quantband.formats.decoder import Decoded

router = APIRouter(tags=["input"])

_NUMBERS = {"type": "array", "items": {"type": "number"}}
_OBSERVATION = {
    "type": "object",
    "required": ["series"],
    "properties": {
        "series": {"type": "string"},
        "value": {"type": "number"},
        "values": _NUMBERS,
        "timestamp": {"type": ["number", "string"], "description": "Defaults to the time of arrival."},
        "timestamps": _NUMBERS,
        "labels": {"type": "object", "additionalProperties": {"type": "string"}},
        "covariate": {"type": "number"},
    },
}
_REQUEST_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"anyOf": [_OBSERVATION, {"type": "array", "items": _OBSERVATION}]},
            "example": {
                "series": "checkout.latency",
                "values": [101, 99.5, 123.4],
                "labels": {"region": "eu"},
            },
        },
        "text/plain": {
            "schema": {"type": "string"},
            "example": '{"series": "checkout.latency", "value": 101}\n',
        },
    },
}
_PROBLEMS = {
    400: "The body is not the gzip that it is said to be.",
    403: "Writes are off, or the request came from a page on another origin.",
    413: "The body is too large.",
    415: "The Content-Encoding is not gzip.",
    422: "Nothing in the body could be taken, or the Idempotency-Key belongs to another request.",
}


@router.post(
    "/observations",
    summary="Add values",
    responses=problems(_PROBLEMS),
    openapi_extra={"requestBody": _REQUEST_BODY},
)
def add_observations(
    service: Service,
    body: Body,
    idempotency_key: IdempotencyKey = None,
    series: Annotated[str, Query(description="The series of values that name none, like a Kafka key.")] = "",
    topic: Annotated[str | None, Query(description="Read the body in the format set for this topic.")] = None,
) -> Receipt:
    """Takes one object, an array of them, JSON Lines, or any other format that Kafka messages may have.

    It answers once the values are in Redis, so the next read sees them. A bad value costs only itself.
    """
    now = service.clock()
    decoded = service.decoder.decode([body], [series.encode() or None], [now], now=now, topic=topic)
    receipt = take(service, decoded, idempotency_key)
    if not receipt.accepted:
        why = receipt.errors[0].detail if receipt.errors else _why_skipped(decoded)
        raise Problem(422, f"nothing in the body could be taken: {why}", **receipt.model_dump())
    return receipt


def _why_skipped(decoded: Decoded) -> str:
    return decoded.skipped[0].detail if decoded.skipped else "it holds no values"
