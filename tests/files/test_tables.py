import gzip
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from quantband.files import delimited, text
from quantband.files.options import UnreadableFile
from tests.formats.support import read

CLEAN = """timestamp,series,value
2024-01-31 13:05:00,café,1234.5
2024-02-01 00:30:00,b,7
2024-02-02 12:00:00,b,0.25
"""
HEADER, BODY = CLEAN.split("\n", 1)
TIMES = [datetime(2024, *parts, tzinfo=UTC) for parts in [(1, 31, 13, 5), (2, 1, 0, 30), (2, 2, 12, 0)]]
ROWS = list(zip(["café", "b", "b"], [1234.5, 7, 0.25], [time.timestamp() for time in TIMES], strict=True))
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "gzip in two members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "old mac": CLEAN.replace("\n", "\r").rstrip(),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "units": CLEAN.replace("1234.5", "1234.5 ms").replace(",7", ",7ms"),
    "sep line": "sep=;\n" + GERMAN,
    "capitals": HEADER.upper() + "\n" + BODY,
    "padding": CLEAN.replace(",", "  ,  "),
    "all quoted": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.splitlines()),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "title": "Latency report, February\n\n" + CLEAN,
    "details of the export": "Exported,2024-03-01\nRows,3\n\n" + CLEAN,
    "comments": "# made by a script\n" + CLEAN + "# the end\n",
    "commented header": "# " + CLEAN,
    "two-row header": "When,What,\n" + CLEAN,
    "units row": HEADER + "\nUTC,,ms\n" + BODY,
    "totals row": CLEAN + ",Total,1241.75\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "joined files": CLEAN + "\ufeff" + HEADER,
    "date and time apart": "Date,Time,series,value\n" + BODY.replace(" ", ","),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_gives_the_same_however_it_was_saved(how):
    assert read(SAVED[how])[0] == ROWS


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%Y %H:%M:%S",
            "%Y/%m/%d %H:%M:%S.000",
            "%d-%b-%y %H:%M",
        ),
        *(
            "%B %d, %Y %I:%M %p",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S UTC %Y",
            "%d/%b/%Y:%H:%M:%S +0000",
        ),
        *("%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y年%m月%d日 %H:%M", "%Y-%m-%d %H:%M:%S +0000 UTC"),
        lambda time: f"{time.timestamp() * 1000:.0f}",
        lambda time: repr(time.timestamp() / 86400 + 25569),
        lambda time: time.astimezone(ZoneInfo("Asia/Kolkata")).strftime("%d %b %Y %H:%M GMT%z"),
    ],
)
def test_dates_may_be_spelled_in_many_ways(spelling):
    stamps = [spelling(time) if callable(spelling) else time.strftime(spelling) for time in TIMES]
    found, _ = read("date,value\n" + "".join(f'"{stamp}",1\n' for stamp in stamps))
    assert [time for _, _, time in found] == [time.timestamp() for time in TIMES]


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("1.5\n2\n", [("file", 1.5, None), ("file", 2, None)]),
        ("1,5\n2\n", [("file", 1.5, None), ("file", 2, None)]),
        ("Dauer\n1,5\n2,5\n", [("dauer", 1.5, None), ("dauer", 2.5, None)]),
        ("My run\n\n#DIV/0!\n−2\n(3)\n１２\n", [("file", -2, None), ("file", -3, None), ("file", 12, None)]),
        ("1700000000 5\n1700000001 6\n", [("file", 5, 1.7e9), ("file", 6, 1.7e9 + 1)]),
        ("1700000000,5\n", [("file", 5, 1.7e9)]),
        ("label,time\na,12", [("a", 12, None)]),
        (",score\n0,12\n1,13\n", [("score", 12, None), ("score", 13, None)]),
        ("DATE,DGS10\n1969-12-31,7.88\n1970-01-01,.\n", [("dgs10", 7.88, -86400)]),
        ("timeStamp,elapsed,label,responseCode,Latency\n1700000000000,9,home,200,5\n", [("home", 9, 1.7e9)]),
        ("1700000000000,9,home,200,OK,Group 1-1,text,true,512\n", [("home", 9, 1.7e9)]),
        (
            "metric_name,timestamp,metric_value,name\nhttp_reqs,1700000000,1.000000,/\nhttp_req_duration,1700000000,9.5,/\n",
            [("http_req_duration", 9.5, 1.7e9)],
        ),
        ("StartTimeUnixNano,duration_us,n_spans\n1700000000000000000,9,50\n", [("duration_us", 9, 1.7e9)]),
        ("agent,value\nMozilla (X11; Linux; 5),9\n", [("file", 9, None)]),
        ("url,value\nGET /?a=1,9\n", [("file", 9, None)]),
        (
            'label,value\ntotal,1\n"a\nb",2\ntotal,3\n',
            [("total", 1, None), ("a\nb", 2, None), ("total", 3, None)],
        ),
    ],
)
def test_the_usual_columns_are_found(content, rows):
    assert read(content)[0] == rows


def test_flags_choose_columns_by_name_or_number():
    content = "At,Host,Zone,Load (1m),b\n1700000000,x,eu,1,2\n"
    assert read(content, value="load_1m", series="2", labels=("zone",))[0] == [('x{Zone="eu"}', 1, 1.7e9)]
    assert read(CLEAN, name="all", time="none")[0] == [("all", value, None) for _, value, _ in ROWS]
    assert read(CLEAN, timezone=ZoneInfo("Europe/Berlin"))[0][0][2] == ROWS[0][2] - 3600


@pytest.mark.parametrize(
    ("content", "message", "options", "first"),
    [
        ("a,b\n1,2\n", "'a', 'b'; choose with --value", {"value": "b"}, ("b", 2, None)),
        (
            "date,value\n01/02/1970,1\n",
            "01/02/1970 .* --date-order",
            {"date_order": "mdy"},
            ("file", 1, 86400),
        ),
        ('x,value\na,"1,234"\n', "1.234 or 1234; .* --decimal", {"decimal": "."}, ("file", 1234, None)),
        ("x;value\na;1.234\nb;7\n", "1.234 or 1234; .* --decimal", {"decimal": ","}, ("file", 1234, None)),
        ("1,5\n2,5\n", "one number or two columns", {"decimal": ","}, ("file", 1.5, None)),
        ("value,value\n1,2\n", "choose with --value", {"value": "2"}, ("file", 2, None)),
        ("a~b\nx~1\n", "--delimiter", {"delimiter": "~"}, ("b", 1, None)),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(content, message, options, first):
    with pytest.raises(UnreadableFile, match=message):
        read(content)
    assert read(content, **options)[0][0] == first


def test_what_is_assumed_is_said():
    found, notes = read('x,value\na,"1,733"\na,431\na,240\n')
    assert (found[0][1], "was read as 1733" in notes.lines()[0]) == (1733, True)
    cyrillic = "label,value\nБорис,1\n".encode("cp1251")
    assert "--encoding" in read(cyrillic)[1].lines()[0]
    assert read(cyrillic, encoding="cp1251")[0] == [("Борис", 1, None)]
    assert "two series" in read("label,value\nhome,1\nHome,2\n")[1].lines()[0]
    assert "quote on line 2" in read('value,note\n1,"open\n2,x\n3,x\n')[1].lines()[0]


def test_what_is_skipped_is_counted_with_its_line():
    cells = ["1", "", ".", "NA", "inf", "1_0", "#REF!", "2,3", "4"]
    found, notes = read(
        'note,time,value\n"a\nb",1700000000,0.5\nx,never,1\n'
        + "".join(f"x,1700000000,{cell}\n" for cell in cells)
    )
    assert [value for _, value, _ in found] == [0.5, 1, 4]
    assert notes.counts == {"missing": 3, "not_a_number": 3, "malformed": 1, "bad_timestamp": 1}
    assert [notes.examples[reason][:7] for reason in ("bad_timestamp", "missing", "malformed")] == [
        "line 4:",
        "line 6:",
        "line 12",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (HEADER, "no rows"),
        ("value\nNA\n", "no values"),
        ("1," * 3000, "3,001 columns"),
        (b"PK\x03\x04rest", "workbook"),
        (bytes(range(256)), "not text"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "--encoding"),
        ("value\n1 ms\n2 kB\n", "mixes ms and kb"),
        ('value,note\n1,x\n1,"' + "2,x\n" * 50_000, "not closed"),
    ],
    ids=lambda case: case[:12],
)
def test_a_file_that_cannot_be_read_says_why(content, message):
    with pytest.raises(UnreadableFile, match=message):
        read(content)


def test_the_edges_of_blocks_and_chunks_change_nothing(monkeypatch):
    content = (GERMAN + GERMAN.split("\n", 1)[1] * 199 + ";Total;9\n").replace("\n", "\r\n").encode()
    monkeypatch.setattr(delimited, "CHUNK_ROWS", 100)
    for size in range(200, 240, 3):
        monkeypatch.setattr(text, "BLOCK_BYTES", size)
        assert read(content)[0] == ROWS * 200
