from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csma_core.errors import CsmanetWarning, InputError
from csma_core.traffic import read_arrivals

DATA = Path(__file__).parents[2] / "data/captures"
PLAIN = "time,size,source\n0.5,60,Zoë\n1.25,1500,b\n1200.75,64,Zoë\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(text, source=None, encoding="utf-8"):
        (path := tmp_path_factory.mktemp("csv") / "a.csv").write_bytes(text.encode(encoding))
        return read_arrivals(path, source)

    return read


@pytest.mark.filterwarnings("error", "ignore:.*read as seconds since 1970")
@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("*.csv")))
def test_what_tshark_exports_gives_the_capture(name):
    for source in (None, "192.0.2.8", "2001:DB8::C"):
        table, capture = (read_arrivals(DATA / file, source) for file in (name, "nanoseconds.pcap"))
        assert table.times.tolist() == capture.times.tolist()
        assert table.sizes.tolist() == capture.sizes.tolist()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert read(PLAIN, "Zoë", encoding).times.tolist() == [0.5, 1200.75]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n\r\n,,\r\n"),
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", "  ", " , ")),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        f"Arrival time of packets,,\nTime,12:00\n\n{PLAIN}",
        f"sep=,\n# {PLAIN}# the end",
        f"{PLAIN}time,size,source\n",
        "Time (ms);Size [bytes]\n500;60\n1.250,0;1.500\n1.200.750;64",
        'TIME,Length\n5E-1,60.0\n+1.25,"1,500"\n"1,200.75",64,\n',
        "time;size\n0,5;60\n1,25;1\xa0500\n1\u202f200,75;64",
        'time,size,note\n.5,60,"two\nlines"\n1.25,1500\n1200.75,64,"a ""b"", c"',
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_same_table_saved_in_other_ways(read, text):
    table = read(text)
    assert (table.times.tolist(), table.sizes.tolist()) == ([0.5, 1.25, 1200.75], [60, 1500, 64])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2024-01-31T23:59:59Z", "2024-02-01T01:00:00.5+01:00"),
        ("20240131T235959", "20240201T000000.5"),
        ("2024/01/31 23:59:59", "2024/02/01 00:00:00,5"),
        ("31.01.2024 23:59:59", "01.02.2024 00:00:00,500"),
        ("31/01/2024 23:59:59", "01/02/2024 00:00:00.5"),
        ("1/31/24 11:59:59 PM", "2/1/24 12:00:00.5 AM"),
        ("01/02/2024 10:00", "01/02/2024 10:00:01.5"),
        ("Jan 31, 2024 23:59:59.0 CET", "Feb  1, 2024 00:00:00.5 CET"),
        ("31-Jan-2024 23:59:59 GMT+1", "31-Jan-2024 23:00:00.5 GMT"),
        ("1 May 2024 9:59:59 W. Europe Summer Time", "1 May 2024 10:00:00.5 W. Europe Summer Time"),
        ("2024-02-01", "2024-02-01 00:00:01.5"),
        ("9:59:59", "10:00:00.5"),
    ],
)
def test_dates_count_from_the_first(read, first, second):
    assert read(f"time;size\n{first};1\n{second};1").times.tolist() == [0, 1.5]


def test_a_date_in_a_column_of_its_own(read):
    assert read("Date,Time\n2024-01-31,23:59:59\n2024-02-01,0:00:01").times.tolist() == [0, 2]


def test_what_pandas_saves(read):
    seconds = pd.to_timedelta([1, 1.000000125, 90000], "s")
    across_summer_time = pd.Timestamp("2024-03-30 12:00", tz="Europe/Amsterdam") + seconds
    assert read(pd.DataFrame({"time": seconds}).to_csv()).times.tolist() == [1, 1.000000125, 90000]
    table = read(pd.DataFrame({"time": across_summer_time}).to_csv())
    assert (table.times.tolist(), table.sizes) == ([0, 1.25e-7, 89999], None)


@pytest.mark.parametrize(
    ("rows", "times", "message"),
    [
        (
            "1\n3\n2.5",
            [1, 2.5, 3],
            r"1 place, by up to 0.5 s \(the first: line 4\), and were sorted",
        ),
        ("1709251198.000000001\n1709251198.000000004", [0, 3e-9], "seconds since 1970"),
        ("45321.5\n45322", [45321.5, 45322], "a spreadsheet's count of days"),
        ("-0.5\n1", [0, 1.5], "moved to begin at 0"),
    ],
)
def test_what_was_assumed_is_said(read, rows, times, message):
    with pytest.warns(CsmanetWarning, match=message):
        assert read(f"time\n{rows}").times.tolist() == times


def test_sizes_are_sorted_with_their_times(read):
    with pytest.warns(CsmanetWarning, match="sorted"):
        assert read("time,size\n2,20\n1,10\n2,21").sizes.tolist() == [10, 20, 21]


def test_gaps_are_not_taken_for_times(read):
    gaps = np.random.default_rng(1).exponential(size=200)
    with pytest.raises(InputError, match="as if each were the gap"):
        read("\n".join(["time", *map(str, gaps)]))
    with pytest.warns(CsmanetWarning, match="sorted"):
        assert len(read("\n".join(["time", *map(str, np.arange(200) + 3 * gaps)]))) == 200


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5,60\n1,60", 'no column is headed "time".* begins: 0.5,60'),
        ("time,size\n\n", "holds no packets"),
        ("time,size,Time\n1,2,3", "line 1: columns 1 and 3 both give the time"),
        ("title\n\ntime,size\n1,60\n\n,60", "line 6: the time is missing"),
        ("time,size\n1,60\n2", "line 3: the size is missing"),
        ("time,size\n1,60\nTotal,60", 'line 3: the time must be a number, not "Total"'),
        ("time,size\n1,60\n#N/A,60", "line 3: the time must be a number"),
        ("time,size\n1,60\n2,nan", 'line 3: the size must be a number, not "nan"'),
        ("time,size\n1,60\n2,0", "line 3: the size must be above 0"),
        ("time\n1\n1e999", "line 3: .* too large"),
        ("time\nsoon", 'line 2: the time "soon" is not seconds, nor a date'),
        ("time,size\n0,5,60", "line 2: has 3 cells, and the header 2"),
        ("time;size\n0.5;60\n0,75;60", 'line 3: the time "0,75" has another decimal mark'),
        ("time;size\n1;60\n1.500;60", 'line 3: the time "1.500" is ambiguous'),
        ('time,size\n"1,500",60', 'line 2: the time "1,500" is ambiguous'),
        ("time\tsize\n1\t1.500", 'line 2: the size "1.500" is ambiguous'),
        ("time;size\n0,5;1,500", 'line 2: the size "1,500" is ambiguous'),
        ('time,note\n1,"open\n2,b\n3,c', "line 2: a quotation mark is not closed"),
        ("time\n01/02/2024 10:00\n02/02/2024 10:00", "line 3: .* day or the month may come first"),
        ("time\n2024-02-28 10:00\n2024-02-30 10:00", "line 3: .* nor a date"),
        ("time\n2024-02-01 10:00\n10:01", "line 3: .* does not fit the first"),
        ("time\n2024-02-01 10:00Z\n2024-02-01 10:01", "line 3: .* does not fit the first"),
        ("time\n2024-03-31 01:59 CET\n2024-03-31 03:00 CEST", "line 3: .* same time zone"),
        ("time\n23:59:59\n00:00:01", "line 3: .* may be on another day"),
        ("time\n59:58.5\n59:59.5", "line 2: .* nor a date"),
        ("time\n1709251198000\n1709251198500", r'line 2: .* "time \(ms\)"'),
        ("PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=f"a.csv: .*{message}"):
        read(text)


def test_a_source_that_cannot_be_found(read):
    with pytest.raises(InputError, match=r'no packet has the source "c".* Zoë \(2\), b \(1\)'):
        read(PLAIN, "c")
    with pytest.raises(InputError, match='line 1: no column is headed "source"'):
        read("time\n1", "c")


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 10**13), min_size=1, max_size=9).map(sorted),
    st.sampled_from(["%Y-%m-%d %H:%M:%S.%f", "%d.%m.%Y %H:%M:%S,%f", "%b %d, %Y %I:%M:%S.%f %p"]),
)
def test_any_dates_in_rows_of_several_chunks(read, microseconds, spelling):
    dates = (datetime(2023, 12, 30) + timedelta(microseconds=count) for count in microseconds)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("csma_core.traffic.csv_file._CHUNK_ROWS", 4)
        table = read("time;size\n" + "".join(f"{date:{spelling}};1\n" for date in dates))
    assert table.times.tolist() == [(count - microseconds[0]) / 1e6 for count in microseconds]
