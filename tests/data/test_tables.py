"""Tables of concentrations, as people and programs save them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kinsym.base.errors import DataError, OptionError
from kinsym.data import read
from kinsym.data.read import files

NAN = np.nan
BODY = "0,1,0\n10,0.5,0.25\n20,0.25,0.5\n"
CLEAN = "time,A,B\n" + BODY
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")

SAME_TABLE = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": "| time | A | B |\n|---|---|---|\n| 0 | 1 | 0 |\n| 10 | 0.5 | 0.25 |\n| 20 | 0.25 | 0.5 |\n",
    "tabs that align": "time\tA\tB\n0\t\t1\t\t0\n10\t0.5\t\t0.25\n20\t0.25\t0.5\n",
    "continental": CONTINENTAL,
    "declared separator": "sep=;\n" + CONTINENTAL,
    "spaces and decimal commas": CONTINENTAL.replace(";", " "),
    "quoted decimal commas": 'time,A,B\n0,1,0\n10,"0,5","0,25"\n20,"0,25","0,5"\n',
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\n\n"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": ("Versuch bei 25 °C\n" + CLEAN).encode("cp1252"),
    "titles": "Hydrolysis, run 3\nDate,2024-03-01\nTime,12:30:01\nRange,200,800\n\n" + CLEAN,
    "numbers in the title": "25,7.4\n" + CLEAN,
    "offset in the sheet": ",,,\n,My run,,\n" + "".join(f",{line}\n" for line in CLEAN.split()),
    "commented headings": "# simulated\n# " + CLEAN,
    "savetxt": "# " + CLEAN.replace(",", " "),
    "comments": "time,A,B\n# start\n0,1,0\n# 5,9,9\n10,0.5,0.25\n20,0.25,0.5\n",
    "remark amid": "time,A,B\n0,1,0\nlamp changed\n10,0.5,0.25\n20,0.25,0.5\n",
    "remark under the headings": "time,A,B\nstirrer on,,\n" + BODY,
    "page break": "time,A,B\n0,1,0\n10,0.5,0.25\n\ntime,A,B\n20,0.25,0.5\n",
    "blank rows": "time,A,B\n,,\n0,1,0\n,,\n10,0.5,0.25\n20,0.25,0.5\n,,\n",
    "footer": CLEAN + "\nExported 2024-03-01\nOperator,AB\n",
    "summary": CLEAN + "Mean,0.58,0.25\nSD,0.3,0.2\n",
    "footer of results": CLEAN + "\nk,0.069\nR2,0.99\n",
    "footer that begins with a number": CLEAN.replace(",", " ") + "3 rows were exported\n",
    "dated footer": CLEAN + "2024-03-01,exported,\n",
    "scribbles": "time,A,B,,,\n0,1,0,,,\n10,0.5,0.25,,k =,ask\n20,0.25,0.5,,,\n",
    "remarks column": "time,A,B,note\n0,1,0,start\n10,0.5,0.25,\n20,0.25,0.5,2 bubbles seen\n",
    "sample column": "sample,time,A,B\ns1,0,1,0\ns2,10,0.5,0.25\ns3,20,0.25,0.5\n",
    "time last": "A,B,t\n1,0,0\n0.5,0.25,10\n0.25,0.5,20\n",
    "time by position": "x,A,B\n" + BODY,
    "pandas index": ",time,A,B\n0,0,1,0\n1,10,0.5,0.25\n2,20,0.25,0.5\n",
    "pandas index is time": ",A,B\n" + BODY,
    "R row names": '"time" "A" "B"\n"1" 0 1 0\n"2" 10 0.5 0.25\n"3" 20 0.25 0.5\n',
    "exponents": "time,A,B\n0,1.0D+00,+0\n1E1,.5,2.5e-1\n20.,2.5×10^−1,0.50\n",
    "a row for each species": "time,0,10,20\nA,1,0.5,0.25\nB,0,0.25,0.5\n",
    "cycles above the times": "Cycle Nr.,1,2,3\nTime [s],0,10,20\nA,1,0.5,0.25\nB,0,0.25,0.5\n",
    "padded with NUL": CLEAN.replace("A", "A\0\0"),
    "long": "name,time,value\nA,0,1\nA,10,0.5\nA,20,0.25\nB,0,0\nB,10,0.25\nB,20,0.5\n",
    "melted": "time,variable,value\n0,A,1\n0,B,0\n10,A,0.5\n10,B,0.25\n20,A,0.25\n20,B,0.5\n",
    "side by side": "time,A,time,B\n0,1,0,0\n10,0.5,10,0.25\n20,0.25,20,0.5\n",
}


@pytest.mark.parametrize("layout", SAME_TABLE)
def test_an_ordinary_file_reads_as_the_clean_one(write, layout):
    data = read(write(SAME_TABLE[layout]))
    assert data.channels == ["A", "B"]
    assert_array_equal(data.times, [0, 10, 20])
    assert_array_equal(data.values, [[1, 0], [0.5, 0.25], [0.25, 0.5]])


@pytest.mark.parametrize(
    ("head", "unit"),
    [
        ("time (min),A,B", "min"),
        ("Time [sec],A,B", "s"),
        ("t / µs,A,B", "µs"),
        ("time_h,A,B", "h"),
        ("Zeit in Minuten,A,B", "min"),
        ("days,A,B", "d"),
        ('"Time\n(ms)",A,B', "ms"),
        ("time,A,B\nmin,mM,mM", "min"),
        ("time,A,B\n(s),,", "s"),
        ("time,A,B\n[h],[mol/L],[arbitrary]\n,first,second", "h"),
        ("Time,Concentration,\nmin,A,B", "min"),
        (",A,B\ntime (s),mM,mM", "s"),
        ("Time unit: min\ntime,A,B", "min"),
        ("time,A,B", None),
    ],
)
def test_the_unit_of_time(write, head, unit):
    data = read(write(f"{head}\n{BODY}"))
    assert (data.time_unit, data.channels, data.times.tolist()) == (unit, ["A", "B"], [0, 10, 20])


def test_headings_with_spaces_in_a_file_of_spaces(write):
    data = read(write("time (s) A (mM) [B]\n" + BODY.replace(",", " ")))
    assert (data.time_unit, data.channels) == ("s", ["A (mM)", "[B]"])


def test_species_named_like_units_are_headings(write):
    assert read(write("my,first,run\nt,M,K\n" + BODY)).channels == ["M", "K"]


@pytest.mark.parametrize("cell", ["", "NaN", "nan", "n.d.", "NA", "#N/A", "N/A", "-", "—"])
@pytest.mark.parametrize("row", [0, 1, 2])
def test_missing_cells_keep_their_row_and_zeros_stay(write, cell, row):
    cells = ["0", "0", "0"]
    cells[row] = cell
    data = read(write("time,A\n" + "".join(f"{time + 1},{value}\n" for time, value in enumerate(cells))))
    assert_array_equal(data.values[:, 0], [NAN if at == row else 0 for at in range(3)])


@pytest.mark.parametrize("cell", ["~0.1", "1.2.3", "OVRFLW", "inf", "-inf", "1e999", "1_0", "#DIV/0!", "0.5*", "5 mM"])
@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize("head", ["time,A\n", "time,420\n", ""])
def test_a_spoiled_value_is_reported_with_its_line(write, cell, row, head):
    lines = [f"{time},{cell if time == row else 0.5}\n" for time in range(4)]
    path = write(head + "".join(lines))
    with pytest.raises(DataError, match=rf"run.csv:{row + 1 + bool(head)}: .* is not a number"):
        read(path)
    assert np.isnan(read(path, missing=[cell]).values[:, 0]).tolist() == [time == row for time in range(4)]


@pytest.mark.parametrize(
    ("cell", "row"),
    [(cell, row) for cell in ("1.2.3", "-inf", "", "<1", "1O", "#VALUE!") for row in (0, 2, 4)] + [("x", 0), ("x", 2)],
)
def test_a_spoiled_time_never_cuts_the_table(write, cell, row):
    lines = [f"{cell if time == row else time},0.5,0.25\n" for time in range(5)]
    with pytest.raises(DataError, match=rf"run.csv:{row + 2}: "):
        read(write("time,A,B\n" + "".join(lines)))


@pytest.mark.parametrize(
    ("content", "message", "option", "times", "values"),
    [
        ("time\tA\n1\t1,234\n2\t2,500\n", "decimal", {"decimal": "comma"}, [1, 2], [1.234, 2.5]),
        ('time,A\n1,"1,234"\n2,500\n', "decimal", {"decimal": "."}, [1, 2], [1234, 500]),
        ("time;A\n500;1\n1.000;2\n", "decimal", {"decimal": ","}, [500, 1000], [1, 2]),
        ("time,A\n0:30,1\n1:30,2\n", "time_unit", {"time_unit": "min"}, [0.5, 1.5], [1, 2]),
        ("time,A\n14:05:00,1\n14:06:00,2\n", "time_zero", {"time_zero": "first"}, [0, 60], [1, 2]),
        ("time,A\n23:59:00,1\n00:01:00,2\n", "time_zero", {"time_zero": "23:58:00"}, [60, 180], [1, 2]),
        ("time,A\n45365.25,1\n45366.75,2\n", "time_zero", {"time_zero": 45365}, [0.25, 1.75], [1, 2]),
        ("time,A\n7:00:00,1\n8:00:00,2\n", "time_zero", {"time_zero": 0}, [25200, 28800], [1, 2]),
        ("time,A\n01/02/2024,1\n01/03/2024,2\n", "date_order", {"date_order": "mdy"}, [0, 86400], [1, 2]),
        ("time,A\n0,1\n1,2\n\ntime,A\n0,3\n1,4\n", "table", {"table": 2}, [0, 1], [3, 4]),
        ("time,A\n0,1\n1,2\nsecond run\n0,3\n1,4\n", "table", {"table": 1}, [0, 1], [1, 2]),
        (",x,A\n0,5,1\n1,7,2\n", "time_column", {"time_column": "x"}, [5, 7], [1, 2]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(write, content, message, option, times, values):
    path = write(content)
    with pytest.raises(DataError, match=message):
        read(path)
    data = read(path, **option)
    assert (data.times.tolist(), data.values[:, 0].tolist()) == (times, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "nothing in it"),
        pytest.param("1," * 100_001, "limit of 100,000 columns", id="too wide"),
        ("time,A\n", "no table"),
        ("time,A\n1,0,5\n2,0,25\n", "3 cells, but there are 2 headings"),
        ("time,A\n1,900\n2,1,100\n", ":3: this row has 3 cells"),
        ("time A B\n1 2 3\n2 4\n3 5 6\n", ":3: this row has 2 cells"),
        ("time;A\n1;0,5\n2;0.25\n", "another decimal mark"),
        ("time,A\n1,\n2,\n", "no table|missing"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as plain xlsx"),
    ],
)
def test_what_cannot_be_read_says_why(write, content, message):
    with pytest.raises(DataError, match=message):
        read(write(content))


@pytest.mark.parametrize(
    ("column", "times", "unit"),
    [
        (["time", "0:00:22", "0:59:00", "25:00:00.5"], [22, 3540, 90000.5], "s"),
        (["time (min)", "0:00", "1:30", "100:00"], [0, 1.5, 100], "min"),
        (["time (hh:mm)", "0:00", "1:30", "2:00"], [0, 5400, 7200], "s"),
        (["time", "2024-02-28 23:59:00", "2024-02-29T00:00:00.25", "2024-03-01"], [0, 60.25, 86460], "s"),
        (["time", "2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T01:01Z"], [0, 60, 120], "s"),
        (["time", "1/2/2024 11:59 AM", "1/2/2024 12:00 PM", "1/2/2024 1:00 PM"], [0, 60, 3660], "s"),
        (["time", "12/01/2024", "13/01/2024", "14/01/2024"], [0, 86400, 172800], "s"),
        (["time", "31-Jan-24 10:00", "01-Feb-24 10:00", "02-Feb-24 10:00"], [0, 86400, 172800], "s"),
        (["Date,Time", "01.02.2024,23:59:00", "02.02.2024,00:00:00", "02.02.2024,00:01:00"], [0, 60, 120], "s"),
        (["Time,Elapsed (min)", "14:05:00,1", "14:06:00,2", "14:07:00,3"], [1, 2, 3], "min"),
        (["time", "30 s", "2 min", "1 h"], [30, 120, 3600], "s"),
    ],
)
def test_clock_times_and_dates(write, column, times, unit):
    data = read(write("".join(f"{time},{value}\n" for time, value in zip(column, "A123", strict=True))))
    assert (data.times.tolist(), data.time_unit, data.channels) == (times, unit, ["A"])


def test_timestamps_start_afresh_in_each_experiment(write):
    rows = [f"{run},2024-03-0{run} 10:0{minute},1" for run in (1, 2) for minute in (0, 1)]
    assert read(write("\n".join(["experiment,time,A", *rows]))).times.tolist() == [0, 60, 0, 60]


def test_thousands_where_the_decimal_mark_is_plain(write):
    assert read(write("t;A\n1.000;1.234,5\n2 000;0,5\n")).values.tolist() == [[1234.5], [0.5]]
    assert read(write("t\tA\n1,000\t0.5\n2'000\t1,234.5\n")).times.tolist() == [1000, 2000]


def test_a_long_table_with_replicates_deviations_and_conditions(write):
    data = read(write("name,time,value,sd,T\nA,0,1,0.1,300\nA,0,2,0.2,300\nNa,0,3,0.3,300\nA,0,4,0.4,310\n"))
    assert data.channels == ["A", "Na", "A_sd", "Na_sd", "T"]
    assert_array_equal(data.values, [[1, 3, 0.1, 0.3, 300], [2, NAN, 0.2, NAN, 300], [4, NAN, 0.4, NAN, 310]])


def test_curves_side_by_side_keep_their_own_times(write):
    data = read(write("A,,B,\nTime (min),Abs,Time (min),Abs\n0,1,0.5,4\n1,2,1.5,5\n2,3,,\n"))
    assert (data.channels, data.times.tolist()) == (["A", "B"], [0, 1, 2, 0.5, 1.5])
    assert_array_equal(data.values.T, [[1, 2, 3, NAN, NAN], [NAN, NAN, NAN, 4, 5]])


def test_experiments_are_named_as_written(write):
    data = read(write("experiment,time,A\n01,0,1\n,1,2\n1.10,0,3\ncontrol,0,4\n"))
    assert (data.experiment, data.channels) == (("01", "01", "1.10", "control"), ["A"])


def test_files_of_named_experiments_joined_end_to_end(write):
    joined = "".join(f"experiment,time,A\n{run},0,1\n{run},1,2\n" for run in (1, 2))
    assert read(write(joined)).experiment == ("1", "1", "2", "2")


def test_temperature_is_not_taken_for_time(write):
    assert read(write("T,t,A\n300,0,1\n300,5,2\n")).times.tolist() == [0, 5]
    assert read(write("t (°C),time,A\n25,0,1\n25,5,2\n")).times.tolist() == [0, 5]


def test_columns_are_renamed_and_dropped(write):
    data = read(write("x,y (mM),junk\n0,1,<1\n1,2,3\n"), columns="x=time,y=A,3=")
    assert (data.channels, data.values.tolist()) == (["A"], [[1], [2]])


def test_a_stated_unit_is_converted_to_the_one_asked_for(write):
    data = read(write("time (s),A\n0,1\n90,2\n"), time_unit="minutes")
    assert (data.times.tolist(), data.time_unit) == ([0, 1.5], "min")


@pytest.mark.parametrize(
    "option", [{"sheet": 1}, {"times": "0,1,2"}, {"columns": "Z=A"}, {"date_order": "dmy"}, {"method": "sbe"}]
)
def test_an_option_that_cannot_apply_is_refused(write, option):
    with pytest.raises(OptionError, match=next(iter(option))):
        read(write(CLEAN), **option)


def test_a_missing_file_suggests_its_neighbour(write):
    with pytest.raises(DataError, match="no such file. Did you mean 'run.csv'"):
        read(write(CLEAN).with_name("rnu.csv"))


def test_a_file_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 10)
    with pytest.raises(DataError, match="larger than the limit"):
        read(write(CLEAN))
