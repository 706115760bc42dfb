"""Tables with timestamps."""

from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from fasttomo import Data, TomographyWarning
from fasttomo._io.read import read, read_series

pytestmark = pytest.mark.filterwarnings("error")

DAY = 86400


@pytest.fixture
def times_of(write):
    def times_of(*stamps, **options):
        path = write("timestamp;basis;outcome;count\n" + "".join(f"{stamp};X;0;5\n" for stamp in stamps))
        return [time for time, _ in read_series(path, **options)]

    return times_of


def test_rows_are_grouped_and_sorted_by_time(write, assert_same):
    path = write("timestamp,basis,outcome,count\n10,XY,01,1\n2.5,ZY,10,2\n10,ZY,11,3\n-1,ZY,0,4\n10,XY,01,5\n")
    times, (first, second, third) = zip(*read_series(path), strict=True)
    assert times == (-1, 2.5, 10)
    assert_same(second, Data.from_counts({"ZY": {"10": 2}}))
    assert_same(third, Data.from_counts({"XY": {"01": 6}, "ZY": {"11": 3}}))
    assert first._record.layout is second._record.layout
    pooled = read(path, columns={"ignore": "timestamp"})
    assert_same(pooled, Data.from_counts({"XY": {"01": 6}, "ZY": {"00": 4, "10": 2, "11": 3}}))


def test_series_of_the_other_tables(write, assert_same):
    series = read_series(write("timestamp,observable,expectation,shots\n0,X,0,10\n1,Y,0.5,20\n1,I,1,5\n"))
    assert_same(series[1][1], Data.from_expectations({"Y": (0.5, 20), "I": (1, 5)}))
    series = read_series(write("timestamp,projector,count,exposure\n0,H,1,1\n0,R,2,1\n1,H,3,2\n1,R,4,1\n"))
    assert_same(series[1][1], Data.from_projectors({"H": 3, "R": 4}, exposure=[2, 1]))


@pytest.mark.parametrize(
    ("stamps", "elapsed"),
    [
        (("2024-01-31 23:59:59", "2024-02-01T00:00:00.5"), 1.5),
        (("2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00+02:00"), 3600),
        (("2024-03-31T00:30:00Z", "31 Mar 2024 03:30 GMT+2"), 3600),
        (("31/01/2024", "01/02/2024"), DAY),
        (("1/31/2024 11:00 p.m.", "2/1/2024 12:30 AM"), 5400),
        (("01.02.2024", "02.02.2024"), DAY),
        (("01/02/2024 10:00", "01/02/2024 10:01"), 60),
        (("2024/01/02", "2024/01/03"), DAY),
        (("Jan 31, 2024", "1 February 2024"), DAY),
        (("20240131", "20240201"), DAY),
        (("9:59:59", "10:00:01"), 2),
        (("11:30 AM", "1:00 P.M."), 5400),
        (("2024-01-31 12:30", "2024-01-31T12:30:01.25"), 1.25),
        (("Wed Jan 31 12:30:00 2024", "Thu, 01 Feb 2024 12:30:00"), DAY),
        (("20240131T1230", "2024-01-31_123001"), 1),
        (("Wed 03/13/2024 12:30:45.50", "Thu 03/14/2024 12:30:45.50"), DAY),
        (("2024-03-05 11 AM", "2024-03-05 1 PM"), 7200),
        (("Mar 5, 2024 11am", "5 March 2024 12:30 pm"), 5400),
        (("0", "0,25"), 0.25),
    ],
)
def test_spellings_of_time(stamps, elapsed, times_of):
    assert times_of(*stamps) == [0, elapsed]


def test_the_option_dayfirst_settles_a_date(times_of):
    stamps = "01/02/2024", "01/03/2024"
    assert times_of(*stamps, dayfirst=True) == [0, 29 * DAY]
    assert times_of(*stamps, dayfirst=False) == [0, DAY]
    with pytest.raises(ValueError, match=r"row 2: the date '01/02/2024'.*option dayfirst"):
        times_of(*stamps)
    with pytest.raises(ValueError, match=r"row 2: .*option dayfirst"):
        times_of("31/01/2024", dayfirst=False)
    with pytest.raises(ValueError, match="if the year is first, write it with four digits"):
        times_of("24/05/01", "24/05/02")
    with pytest.raises(ValueError, match="dayfirst does not apply"):
        times_of(1, 2, dayfirst=True)


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (("1", "2024-01-01"), "must be a number"),
        (("2024-01-01", "5"), "must be a number in every row"),
        (("2024-01-01", "March 3"), "must be a number in every row"),
        (("2024-01-01 10:00", "2024-01-01 11:00 CST"), "must be a number in every row"),
        (("2024-01-01 10:00", "2024-01-01 11:00Z"), "time zone"),
        *(
            (("2024-01-31 11:00", stamp), "must be a number in every row")
            for stamp in ("2024-01-31 12.30", "31.01.2024 12.30", "2024-01-31 12-00", "20240131-12-10-05")
        ),
        (("2024-01-31 11:00", "Jan 31, 2024 12:30.5"), "must be a number in every row"),
        (("2024-01-31 11:00Z", "2024-01-31 12:00+30"), "must be a number in every row"),
        (("23:59:59", "00:00:01"), "midnight"),
    ],
)
def test_doubtful_times_are_refused(stamps, message, times_of):
    with pytest.raises(ValueError, match=f"row 3: .*{message}"):
        times_of(*stamps)


def test_serial_dates_get_a_warning(times_of):
    with pytest.warns(TomographyWarning, match="the day"):
        assert times_of(45293.25, 45293.5) == [45293.25, 45293.5]


def test_dates_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time stamp", "basis", "outcome", "count"])
    for second in (30, 0):
        book.active.append([datetime(2024, 1, 2, 3, 4, second), "X", 0, 5])
    book.save(tmp_path / "series.xlsx")
    assert [time for time, _ in read_series(tmp_path / "series.xlsx")] == [0, 30]


def test_dates_in_a_data_frame_across_a_change_of_clocks():
    pandas = pytest.importorskip("pandas")
    index = pandas.date_range("2024-10-27 01:30", periods=3, freq="h", tz="Europe/Vienna", name="timestamp")
    frame = pandas.DataFrame({"basis": "X", "outcome": 0, "count": 5}, index)
    assert [time for time, _ in read_series(frame)] == [0, 3600, 7200]


def test_the_hour_that_is_lived_twice():
    stamps = [datetime(2024, 10, 27, 2, 30, fold=fold, tzinfo=ZoneInfo("Europe/Berlin")) for fold in (0, 1)]
    rows = [{"timestamp": stamp, "basis": "Z", "outcome": "0", "count": 1} for stamp in stamps]
    assert [time for time, _ in read_series(rows)] == [0, 3600]


def test_what_is_no_series(write):
    with pytest.raises(ValueError, match="column named timestamp"):
        read_series(write("basis,outcome,count\nX,0,5\n"))
    with pytest.raises(ValueError, match="a single count at an unknown rate has no information"):
        read_series(write("timestamp,projector,count\n0,H,5\n1,V,6\n"))
