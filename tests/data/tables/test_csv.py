"""The CSV form as instruments and spreadsheets write it: the clean file's result, or the line and the cause."""

import random
import re
import tracemalloc

import numpy as np
import pytest
from support.layouts import assert_same
from support.paths import FIXTURES

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError

HEADER = "t,x,y,du_dn_x,du_dn_y,p,dp_dn"


def readings(time_count):
    values = np.random.default_rng(0).normal(size=(time_count, 3, 4)) * [1, 1e-7, 1e3, 1]
    values[::5, 1, 1:] = values[3::7, 0, 0] = np.nan
    points = [[-1, 0.5], [0, -1], [0, 1]]
    return BoundaryData(np.arange(time_count) / 8, points, values[..., :2], values[..., 2], values[..., 3])


def plain_text(data):
    rows = [
        ",".join(map(str, [t, *point, *data.du_dn[i, j], data.p[i, j], data.dp_dn[i, j]]))
        for i, t in enumerate(data.times)
        for j, point in enumerate(data.points)
    ]
    return "\n".join([HEADER, *rows, ""])


EXPECTED = readings(60)
CLEAN = plain_text(EXPECTED)


@pytest.fixture
def load(tmp_path, monkeypatch):
    # Small blocks, so that these short files cross many seams and meet both parsers.
    monkeypatch.setattr("fdcarleman.data.tables.rows.BLOCK_ROWS", 7)

    def load_text(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return BoundaryData.load(tmp_path / "a.csv", **options)

    return load_text


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def each_cell(change):
    return each_line(lambda line: ",".join(map(change, line.split(","))))


def shuffled(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *random.Random(0).sample(rows, len(rows))])


def decimal_commas(text):
    return text.replace(",", ";").replace(".", ",")


DIALECTS = {
    "plain": str,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "Ctrl-Z": lambda text: text + "\x1a",
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": decimal_commas,
    "quoted decimal commas": each_cell(lambda cell: f'"{cell.replace(".", ",")}"'),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned": lambda text: each_cell(lambda cell: f"{cell:>26}")(text).replace(",", ""),
    "padded quotes": each_cell(lambda cell: f' "{cell}" '),
    "upper case": str.upper,
    "columns reversed": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "rows shuffled": shuffled,
    "blank rows": each_line(lambda line: f"\n{line}\n,,,,,,\n  "),
    "trailing delimiters": each_line(lambda line: line + ",,"),
    "title": lambda text: f'Run 7, 5" pipe\nColumns: {HEADER}\n\n{text}',
    "comments": lambda text: "# " + text.replace("\n2.0,", "\n# pump on\n2.0,"),
    "joined exports": lambda text: text + "\ufeff" + text,
    "units": lambda text: text.replace(HEADER, "Time (s),X [m],Y [m],du/dn x [1/s],dudn_y,p [m²/s²],dp/dn [m/s^2]"),
    "notes": each_line(lambda line: line + (",note" if line == HEADER else ',"a.b, ""c""\nd"')),
    "row labels": each_line(lambda line: ("," if line == HEADER else "#1,") + line),
    "minus signs": lambda text: text.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("missing", ["nan", "", "#N/A"])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_give_the_clean_result(load, dialect, missing):
    spelling = "-" if dialect in ("aligned", "minus signs") and not missing else missing
    assert_same(load(DIALECTS[dialect](CLEAN.replace("nan", spelling))), EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437"])
@pytest.mark.parametrize("title", ["", "Kühlkanal; 20 °C\n"])
def test_encodings_give_the_clean_result(load, encoding, title):
    assert_same(load(title + decimal_commas(CLEAN), encoding), EXPECTED)


def test_missing_rows_are_missing_readings(load):
    data = load(re.sub(r"\n0\.25,0\.0,1\.0,.*", "", CLEAN))
    expected = EXPECTED.du_dn.copy()
    expected[2, 2] = np.nan
    np.testing.assert_array_equal(data.du_dn, expected)


def test_rows_of_one_sensor_may_complete_each_other(load):
    data = load(f"{HEADER}\n0,1,2,3,4,,\n0,1,2,,,5,\n")
    assert (data.du_dn.tolist(), data.p.tolist(), data.dp_dn) == ([[[3, 4]]], [[5]], None)


@pytest.mark.parametrize("line", [2, 150])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("9,0,1,1,2,oops,4", "'oops' in column p is not a finite number"),
        ("9,0,1,1,2,1e999,4", "'1e999' in column p is not a finite number"),
        ("9,0,1,inf,2,3,4", "'inf' in column du_dn_x"),
        ("9,0,1,1_0,2,3,4", "'1_0' in column du_dn_x"),
        ("#DIV/0!,0,1,1,2,3,4", "'#DIV/0!' in column t"),
        ('9,0,1,1,2,"1,234.5",4', "thousands separators"),
        ('9,0,1,1,2,"1,234",4', "one decimal mark"),
        ("9,0,1,1,2,3,5,4", "8 cells where the header has 7: decimal commas"),
        ("9,0,1,1,2", "5 cells where the header has 7"),
        ('9,0,1,1,2,3,"4', "badly quoted"),
        (",0,1,1,2,3,4", "t is missing"),
        ("9,0,nan,1,2,3,4", "y is missing"),
        ("0.125,0,1,1,2,3,4", "same time and position, but du_dn_x is"),
    ],
)
def test_a_bad_row_is_named_by_its_line(load, line, row, cause):
    lines = CLEAN.replace("\n1.0,", "\n\n1.0,").split("\n")
    lines.insert(line - 1, row)
    with pytest.raises(InputError, match=cause) as refusal:
        load("\n".join(lines))
    assert re.search(rf"(lines?|and) {line}\b", str(refusal.value))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("\ufeff", "no header"),
        (HEADER, "no rows below the header on line 1"),
        (CLEAN.removeprefix(HEADER), "no header"),
        ("1,2,3,4,5,6,7\n" + CLEAN, "line 1 holds readings above the header"),
        (CLEAN.replace("du_dn_y", "du_dm_y"), "lacks du_dn_y.*; it has 'du_dm_y'"),
        (CLEAN.replace("dp_dn", "z").replace("nan", "0"), "lacks du_dn_z, which 3D data need"),
        (CLEAN.replace("dp_dn", "u_x"), "lacks u_y"),
        (CLEAN.replace("dp_dn", "P"), "the column p appears twice"),
        (CLEAN.replace(",x,", ",x [mm],"), r"'x \[mm\]', 'y' do not go together"),
        (CLEAN.replace(",p,", ",p (V),"), "convert the values to m2/s2 or Pa"),
        (CLEAN.replace("dp_dn", "viscosity"), "line 4: viscosity is .* on line 2"),
        ("t,x,y,q,format_version\n0,0,0,0,5", "version 5 is newer"),
        (decimal_commas(CLEAN) + "9;0;1;1;2;1.234;4", "line 182: '1.234' has a point"),
        ("t;x;y;du_dn_x;du_dn_y;p\n0;0;0;1;2;1,234", "line 2: .* decimals or thousands"),
        (CLEAN + "1" * 10**5, "line 182 is longer than the limit"),
        ("PK\x03\x04", "workbook"),
    ],
    ids=lambda value: ascii(value[-24:]),
)
def test_a_bad_file_is_refused_with_the_cause(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize("pressure", ["p_pa", "p [Pa]"])
def test_columns_in_pascals(load, pressure):
    data = load(f"t,x,y,tau_x,tau_y,{pressure},viscosity\n0,0,1,3,0,500,0.001\n1,0,1,2,0,250,\n", density=1000)
    np.testing.assert_allclose(data.du_dn[:, 0], [[-3, 0], [-2, 0]])
    np.testing.assert_allclose(data.p[:, 0], [0.5, 0.25])


def test_scattered_times_are_refused_before_they_fill_memory(load):
    rows = [f"{row / 1000},{row % 500},0,1,2,3,4" for row in range(2000)]
    with pytest.raises(InputError, match="2,000 rows are scattered over 2,000 times and 500 positions"):
        load("\n".join([HEADER, *rows]))


def test_memory_is_proportional_to_the_file(tmp_path):
    data, path = readings(20_000), tmp_path / "a.csv"
    path.write_text(decimal_commas(plain_text(data)).replace("nan", ""))
    tracemalloc.start()
    try:
        assert_same(BoundaryData.load(path), data)
        assert tracemalloc.get_traced_memory()[1] < 3 * path.stat().st_size
    finally:
        tracemalloc.stop()


def test_what_we_write_opens_in_numpy_and_survives_sorting(load, tmp_path):
    data = BoundaryData.load(FIXTURES / "readings_v1.npz")
    data.save(tmp_path / "saved.csv")
    table = np.genfromtxt(tmp_path / "saved.csv", delimiter=",", names=True)
    assert table.dtype.names[:7] == tuple(HEADER.split(","))
    np.testing.assert_array_equal(table["p"], data.p.ravel())
    assert_same(load(shuffled((tmp_path / "saved.csv").read_text())), data)
