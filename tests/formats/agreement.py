"""Messages in every documented spelling, and the check that a batch reads each as the plain parsers do."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise
from unittest import mock

import numpy as np

from quantband.config.inputs import InputsConfig
from quantband.formats import bulk
from quantband.formats.bulk.shapes import WORTH_A_SCAN
from quantband.formats.decoder import Decoded
from quantband.formats.numbering import Numbering
from quantband.formats.otlp import CODE_ATTRIBUTES
from quantband.formats.source import Format
from tests.formats.support import ARRIVAL, HISTOGRAMS, NOW, as_bytes, otlp_gauge, otlp_spans, protobuf

T = int(NOW) - 7200
NUMBERS = ["0", "7", "12.5", "0.001", "148.41315910257660", "1e3", "2.5E-7", "9007199254740993", "1" * 25]
ODD_NUMBERS = ["-3.25", "-0", "-0.0", "1e+2", "01", "1.", ".5", "+4", "1e999", "9" * 400, "NaN", "1_0", ""]
DURATIONS = ["1.93ms", "1m2s", "250µs", "PT0.5S", "3.001, 0.048", "3.001 : 0.048", "-", "", " 7 ", "5m"]
EPOCHS = [f"{T}{digits}" for digits in ("", ".25", "123", "123456", "123456789")]
ODD_EPOCHS = ["0", "-5", "1.7e9", f"{int(NOW) + 301}", "4070908800", "9" * 19, "9" * 30, "1e999"]
_MOMENT = datetime.fromtimestamp(T + 0.25, UTC)
DATES = [
    *(_MOMENT.astimezone(timezone(timedelta(hours=hours))).isoformat() for hours in (0, 5.5, -8)),
    *(f"{_MOMENT:%Y-%m-%dT%H:%M:%S}{end}" for end in ("Z", "z", "", ".123456789Z", ",5+0100", "Z ")),
    *map(_MOMENT.strftime, ("%F %T", "%F", "%Y%m%dT%H%M%SZ", "%Y%m%d", "%G-W%V-%u", "%d/%b/%Y:%T +0100")),
    *map(_MOMENT.strftime, ("%Fß%TZ", f"%FT%T.{'1' * 50}Z", "%FT24:61:00Z")),
    *("2099-01-01T00:00:00Z", "1969-12-31T23:59:59Z", "0001-01-01T00:00:00+01:00", "soon", ""),
]
NAMES = ["a", "b", "a", 'a{pod="x"}', "é", "", "x" * 3000]
KEYS = [None, b"a", b"key", b'a{pod="y"}', b"\xff"]
OTHER_JSON = ["null", "true", "[]", "[1,2]", "{}", '{"value":2}', '"\\ud800"', '"\\u0031"', "1" * 40]

MAPPING = {"value": "took.ms", "series": "m", "name": "web", "time": "at", "labels": {"code": "http.code"}}
SPAN_LABELS = {"span_labels": {"code": "code", "result": "otel.status_code"}}
SETTINGS = [
    {},
    SPAN_LABELS,
    {"mapping": MAPPING | {"unit": "s", "covariate": "bytes", "sample_rate": "sampled"}},
    {
        "format": "mapped",
        "mapping": {"value": "took.ms", "time": "at", "covariate": ".n", "sample_rate": "took.rate"},
    },
    {"mapping": MAPPING | {"failed": "status!=2xx,true"}, "span_failures": "all"},
    {"mapping": {"value": "duration", "name": "web", "failed": "response_code"}, "span_failures": "none"},
    {"mapping": {"value": "duration", "series": "m"}},
    {"histograms": False, "drop": ["a.idle", "b"], "rewrite": [{"match": "*", "drop_labels": ["pod"]}]},
    {"limits": {"max_names_per_message": 2, "max_nesting": 2, "max_labels": 1, "max_message_bytes": 1500}},
    *({"format": name} for name in ("native", "influx", "statsd", "dogstatsd", "otlp-traces")),
]


def _quoted(texts):
    return [json.dumps(text, ensure_ascii=False) for text in texts]


def _number(rng):
    return rng.choice(NUMBERS if rng.random() < 0.85 else ODD_NUMBERS)


def _epoch(rng):
    return rng.choice(EPOCHS if rng.random() < 0.75 else ODD_EPOCHS)


def _json_number(rng):
    return rng.choices([_number(rng), f'"{_number(rng)}"', rng.choice(_quoted(DURATIONS))], [8, 2, 1])[0]


def _json_time(rng):
    return rng.choices([_epoch(rng), f'"{_epoch(rng)}"', rng.choice(_quoted(DATES))], [3, 1, 3])[0]


def _json_text(rng):
    return rng.choice([*_quoted(NAMES), "200", "1.50"] if rng.random() < 0.3 else ['"a"'])


def _json_flag(rng):
    odd = ["1", "0", "1.0", "2", '"true"', '"no"', "[true,false]", "[null,true]"]
    return rng.choice(["true", "false"] if rng.random() < 0.7 else odd)


def _rate(rng):
    return rng.choice(["0.1", "0.5", "1", "1.0", "1e-3"] if rng.random() < 0.8 else ["0", "10", *ODD_NUMBERS])


def _json_rate(rng):
    return rng.choices([_rate(rng), f'"{_rate(rng)}"', _many(_rate)(rng)], [8, 2, 1])[0]


def _json_status(rng):
    return rng.choice(["200", "200", '"200"', "404", "503", "503.0", "0", "1", "true", "false", '"error"'])


def _object(rng, *fields):
    """Of (key, the chance that it is there, a function that writes its value). Some come twice."""
    colon, comma = rng.choices([(":", ","), (": ", ", "), (" :\t", " ,\n")], [6, 3, 1])[0]
    pairs = [
        f'"{key}"{colon}{write(rng) if rng.random() < 0.97 else rng.choice(OTHER_JSON)}'
        for key, chance, write in fields
        for _ in range((rng.random() < chance) + (rng.random() < 0.02))
    ]
    rng.shuffle(pairs)
    return "{" + comma.join(pairs) + "}"


def _ignored(rng):
    return rng.choice(['"café"', '"a\\"b"', "1e999", '[1,{"b":[2]}]', *OTHER_JSON])


def _many(write):
    return lambda rng: f"[{write(rng)},{write(rng)}]"


def native(rng):
    text = _object(
        rng,
        ("series", 0.8, _json_text),
        ("value", 0.95, _json_number),
        ("timestamp", 0.7, _json_time),
        ("covariate", 0.3, _json_number),
        ("labels", 0.3, lambda rng: _object(rng, ("pod", 0.9, _json_text), ("value", 0.2, _json_number))),
        ("failed", 0.3, _json_flag),
        ("unit", 0.1, lambda rng: rng.choice(['"s"', '"ms"', '"bytes"', "1"])),
        ("sample_rate", 0.15, _json_rate),
        ("histogram", 0.05, lambda rng: rng.choice(['{"bounds":[1],"counts":[2,3]}', '"yes"'])),
        ("values", 0.03, _many(_json_number)),
        ("timestamps", 0.01, _many(_json_time)),
        ("covariates", 0.01, _many(_json_number)),
        *((key, 0.1, _ignored) for key in ("note", "name")),
    )
    after = ["", "\n", " \r\n", '\n#{,"value":9,"timestamp":9}', "\nb:1|ms", f"\n{text}"]
    return text + rng.choices(after, [20, 3, 1, 1, 1, 1])[0]


def mapped(rng):
    return _object(
        rng,
        (
            "took",
            0.9,
            lambda rng: _object(
                rng,
                ("ms", 0.95, _json_number),
                ("db", 0.2, _ignored),
                ("rate", 0.2, _json_rate),
                ("status", 0.2, _json_status),
            ),
        ),
        ("took.ms", 0.05, _json_number),
        ("m", 0.6, _json_text),
        ("at", 0.8, _json_time),
        ("sampled", 0.3, _json_rate),
        ("bytes", 0.3, _json_number),
        ("", 0.05, lambda rng: _object(rng, ("n", 1, _json_number))),
        ("http", 0.3, lambda rng: _object(rng, ("code", 0.9, _json_text))),
        *((key, 0.3, _json_status) for key in ("status", "response_code")),
        ("success", 0.1, _json_flag),
        ("duration", 0.7, _json_number),
        ("logger", 0.3, lambda rng: rng.choice(['"http.log.access"', '"app"'])),
        ("response_flags", 0.1, _json_text),
        ("path", 0.4, _ignored),
    )


def _lines(rng, write):
    return rng.choice(["\n", "\r\n"]).join(write() for _ in range(rng.choice([1, 1, 1, 2, 3])))


def influx(rng):
    def field():
        value = rng.choices([_number(rng), "3i", "-3i", "4u", "t", '"text"'], [12, 2, 1, 1, 1, 1])[0]
        return f"{rng.choice([*['value', 'idle'] * 2, 'count', 'sum', 'a_bucket', 'a_sum', '5'])}={value}"

    def line():
        tags = rng.choice(["", "", ",pod=x", ",pod=a\\ b,zone=é", ",path=C:\\\\", ",metric_type=counter"])
        tags += rng.choices(["", ",le=1", ",job=j"], [8, 1, 1])[0]
        fields = ",".join(field() for _ in range(rng.choice([1, 1, 2, 3])))
        measurement = rng.choice([*"aabb", "prometheus", "a_sum"])
        return f"{measurement}{tags} {fields}{rng.choice(['', ' ' + _epoch(rng)])}"

    return _lines(rng, line) + rng.choice(["", "\n"])


def logged(rng):
    """Two fields are line protocol too, and must not reach its fast path if a mapping reads them."""
    fields = [f"duration={_number(rng)}", f"status={rng.choice([200, 503])}", "m=a", "n=4,duration=2"]
    return _lines(rng, lambda: " ".join(rng.sample(fields, rng.choice([2, 2, 3]))))


def statsd(rng):
    def line():
        name = rng.choice(["a", "a", "b", "a,pod=x", "a;pod=x", "a#pod=x", "a[pod=x]"])
        values = ":".join(_number(rng) for _ in range(rng.choice([1, 1, 2])))
        kind = rng.choice(["ms", "ms", "h", "d", "g", "g", "c", "ms:2|g", "ms|@0.5:2|ms"])
        extras = [f"|@{_rate(rng)}", "|#pod:x,canary", f"|T{_epoch(rng)}", f"|T{rng.choice(DATES)}", "|c:id"]
        return f"{name}:{values}|{kind}{''.join(rng.sample(extras, rng.choice([0, 1, 1, 2])))}"

    return _lines(rng, line) + rng.choices(["", "\n", "\na:0|g\na:-4|g"], [9, 9, 1])[0]


def attributes(**pairs):
    return {"attributes": [{"key": key, "value": {"intValue": value}} for key, value in pairs.items()]}


def spans(*changes):
    """A request that is long enough to be scanned, with other fields in its first spans."""
    document = otlp_spans("shop", *((f"GET /{n % 3}", T * 10**9, T * 10**9 + n * 999) for n in range(16)))
    for span, change in zip(document["resourceSpans"][0]["scopeSpans"][0]["spans"], changes, strict=False):
        span.update(change)
    return protobuf(document)


TRACE_STATES = [
    "ot=th:0",
    "ot=th:c",
    "a=1f, ot=rv:0123456789abcd;th:e666 ,b=th:8",
    "not=th:8",
    "ot=math:8",
    "é=1",
]
SPANS = [
    spans(),
    spans({"kind": 3}, {"status": {"code": 2, "message": "no"}}, attributes(id=5, code=200)) * 2,
    spans({"events": [attributes(n=1)] * 9, "links": [attributes(n=2)] * 9}, attributes(a=1, b=2, c=3)),
    spans(*({"status": {"code": code, "message": f"no {n}"}} for n, code in enumerate([2, 1, 2, 0, 7, 300]))),
    spans(
        *(
            {"status": {"code": 2}} | attributes(**{key: code})
            for key in CODE_ATTRIBUTES
            for code in (5, 404, 503)
        )
    ),
    # A status that comes twice is merged, and a code that comes twice goes by the second.
    *(
        spans({"status": {"message": "wxyzuv"}}).replace(b"z\x08\x12\x06wxyzuv", status)
        for status in (b"z\x02\x18\x02z\x04\x12\x02no", b"z\x08\x18\x02\x12\x02no\x18\x01")
    ),
    # An attribute that has two keys goes by the second.
    spans(attributes(wxyzuv=7)).replace(b"\n\x06wxyzuv", b"\n\0\n\x04code"),
    spans(*({"traceState": state} for state in TRACE_STATES)),
    *(spans({"traceState": f"ot=th:{odd}"}) for odd in ("", "xyz", "1" * 15, "f" * 14)),
    # So does a tracestate that comes twice.
    spans({"traceState": "ot=th:8,a=bc"}).replace(b"\x1a\x0cot=th:8,a=bc", b"\x1a\x07ot=th:8\x1a\x03a=b"),
    spans({"endTimeUnixNano": "4070908800" + "0" * 9}),
    spans({"startTimeUnixNano": "0"}),
    spans({"endTimeUnixNano": "5"}),
    spans({"name": "x" * 5000}),
]
_IN_SECONDS = otlp_gauge("a", [(1.5, T)])
_IN_SECONDS["resourceMetrics"][0]["scopeMetrics"][0]["metrics"][0]["unit"] = "s"
_GAUGES = [as_bytes(_IN_SECONDS), protobuf(_IN_SECONDS)]
WRITERS = {
    native: 8,
    mapped: 5,
    influx: 3,
    statsd: 3,
    logged: 1,
    (lambda rng: rng.choice(SPANS)): 1,
    (lambda rng: rng.choice(_GAUGES)): 0.3,
    (lambda rng: rng.choice(HISTOGRAMS)): 1,
}
_NOISE = [
    *(bytes([byte]) for byte in b'"\\,:|= \t\n\r{}[].-#T0e\0\x12\x7f\x80\xc3\xff'),
    b"1e999",
    b"null",
    b"",
]


def damaged(rng, data):
    at = rng.randrange(len(data) + 1)
    noise = rng.choice(_NOISE)
    return data[:at] + noise + data[at + rng.choice([0, len(noise), len(noise), 3]) :]


def written(rng, count, writers=WRITERS):
    """So many messages, of which a quarter are damaged."""
    messages = [as_bytes(write(rng)) for write in rng.choices(list(writers), list(writers.values()), k=count)]
    return [damaged(rng, message) if rng.random() < 0.25 else message for message in messages]


class Comparison:
    """Decoders that last, as a worker's does, so that what one remembers of names is tested too."""

    def __init__(self, precision=None, **inputs):
        self._fast, self._plain = (InputsConfig(**inputs).decoder() for _ in range(2))
        self._options = {"only": Format.INFLUX, "precision": precision} if precision else {}

    def _decode(self, decoder, messages, keys, **more):
        return decoder.decode(messages, keys, [ARRIVAL] * len(messages), now=NOW, **self._options, **more)

    def _in_slices(self, messages, keys):
        """As a worker reads them. Each slice gets a comment for its length, which is then left out."""
        numbering, parts, cuts = (
            Numbering(),
            [],
            [0, *(len(messages) * n // 9 for n in (1, 2, 5)), len(messages)],
        )
        for first, end in pairwise(cuts):
            own = [*messages[first:end], b"#" * WORTH_A_SCAN], [*keys[first:end], None]
            part = self._decode(self._fast, *own, numbering=numbering)
            rejects, skipped = (
                [r for r in found if r.message < end - first] for found in (part.rejects, part.skipped)
            )
            parts.append(replace(part, rejects=rejects, skipped=skipped))
        return Decoded.join(parts, np.diff(cuts).tolist())

    def _one_by_one(self, decoder, messages, keys):
        parts = [self._decode(decoder, [own], [key]) for own, key in zip(messages, keys, strict=True)]
        return Decoded.join(parts, [1] * len(parts))

    def check(self, messages, keys):
        """A batch gives what its messages give one at a time, with the fast paths and without."""
        # A comment, which makes any batch long enough for the scanners.
        messages, keys = [*messages, b"#" * WORTH_A_SCAN], [*keys, None]
        with mock.patch.object(bulk, "read", lambda payloads, *_: (None, range(len(payloads)))):
            wanted = self._one_by_one(self._plain, messages, keys)
        whole, apart = self._decode(self._fast, messages, keys), self._one_by_one(self._fast, messages, keys)
        for found in whole, apart, self._in_slices(messages, keys):
            for message, own, plain in zip(
                messages, *(_told(d, messages) for d in (found, wanted)), strict=True
            ):
                assert own == plain, f"{message!r} gave {own}, not {plain}"
            assert found.observations.names == wanted.observations.names
            assert found.observations.units == wanted.observations.units


def _told(decoded, messages):
    """All that came of each message. Numbers are text, so that NaN equals itself and −0 is not 0."""
    found, told = decoded.observations, [[] for _ in messages]
    covariates = np.full(len(found), np.nan) if found.covariates is None else found.covariates
    outcomes = np.zeros(len(found)) if found.outcomes is None else found.outcomes
    weights = np.ones(len(found)) if found.weights is None else found.weights
    scrapes = np.full(len(found), None) if found.scrapes is None else found.scrapes
    numbers = np.column_stack([found.values, found.times, covariates, outcomes, weights, scrapes]).tolist()
    for message, series, own in zip(found.messages.tolist(), found.series.tolist(), numbers, strict=True):
        told[message].append((found.names[series], repr(own)))
    for reject in decoded.rejects + decoded.skipped:
        told[reject.message].append(replace(reject, message=0))
    return told
