"""Tables of numbers in the forms that programs and spreadsheets give them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluorobayes
from fluorobayes import InputError
from fluorobayes.io.text._read import read_numbers, read_text
from support.formats import assert_same, clean_table, refusal, text_of, written

TRUTH = clean_table()
CLEAN = text_of(
    dict(zip(["x [nm]", "y [nm]", "frame", "uncertainty [nm]"], TRUTH.values(), strict=True))
)
HEADER, BODY = CLEAN.split("\n", 1)
ROWS = BODY.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def _each(form):
    return "".join(form(number, row) + "\n" for number, row in enumerate(ROWS))


def _quoted(line):
    return ",".join(f'"{cell}"' for cell in line.split(","))


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": CLEAN.replace(",", "    "),
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas in quotes": "".join(
        _quoted(r).replace(".", ",") + "\n" for r in [HEADER, *ROWS]
    ),
    "thousands": HEADER
    + "\n"
    + _each(lambda _, r: ",".join(f'"{float(c):,}"' for c in r.split(","))),
    "header wrapped whole": '"' + _quoted(HEADER).replace('"', '""') + '"\n' + BODY,
    "every line wrapped": "".join(f'"{row}"\n' for row in [HEADER, *ROWS]),
    "header as a comment": "# " + CLEAN,
    "trailing spaces": CLEAN.replace("\n", "  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "upper case": CLEAN.upper(),
    "pandas index": f",{HEADER}\n" + _each(lambda n, row: f"{n},{row}"),
    "R row names": HEADER + "\n" + _each(lambda n, row: f'"{n + 1}",{row}'),
    "a column of text": HEADER + ",note\n" + _each(lambda n, row: f'{row},"cell {n}, left"'),
    "units in a second row": "x,y,frame,uncertainty\nnm,nm,,nm\n" + BODY,
    "title": "Cell 3, 2024-01-02\nExposure: 20 ms\n\n" + CLEAN,
    "padded title": "sep=;\nCell 3;;;\n;;;\n" + EUROPEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "header repeated": "\n".join([HEADER, *ROWS[:30], HEADER, *ROWS[30:]]),
    "footer": CLEAN + "\nExported by the facility\n",
    "NUL and Latin-1 footer": CLEAN.encode() + b"\0\r\nVoxelSizeX : 0.097 \xb5m\r\n",
    "CR": CLEAN.replace("\n", "\r"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "no last line end": CLEAN.rstrip(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
}


@pytest.fixture(params=["small", "large"])
def either_parser(request, monkeypatch):
    """Large files are parsed by another library, which must agree in every case."""
    if request.param == "large":
        monkeypatch.setattr("fluorobayes.io.text._read._LARGE_FILE", 0)


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize("form", FORMS)
def test_rewritten_table_gives_the_clean_one(tmp_path, form):
    table = fluorobayes.read(written(tmp_path / "célula 1.dat", FORMS[form]))
    assert_same(table, TRUTH)
    assert table.notes == ()


@pytest.mark.parametrize(
    "unit",
    [
        *("µm".encode(name) for name in ("utf-8", "latin-1", "cp437", "mac-roman")),
        *("μm".encode(name) for name in ("utf-8", "gbk", "shift-jis", "cp1253")),
        *("Âµm".encode(), "ΜM".encode(), b"?m", b"um", b"micron"),
    ],
)
def test_micrometres_in_any_encoding(tmp_path, unit):
    content = b"x [%s],y (%s),frame\n1.5,2.25,1\n3.5,4,2\n" % (unit, unit)
    table = fluorobayes.read(written(tmp_path / "t.csv", content))
    assert_same(table, {"x_nm": [1500, 3500], "y_nm": [2250, 4000]})


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize("delimiter", ", ")
@pytest.mark.parametrize("at", [0, 30, 59])
@pytest.mark.parametrize(
    "row", ["12.5,abc,3,4.5", "12.5,13.5", "12,5,13,5,3,4,5", "Mean,12.5,3,4.5", "#REF!,12.5,3,4.5"]
)
def test_damaged_row_is_refused_by_its_line(tmp_path, at, row, delimiter):
    lines = [HEADER, *ROWS[:at], row, *ROWS[at + 1 :]]
    text = "\n".join(lines).replace(",", delimiter)
    assert f"Line {at + 2} " in refusal(written(tmp_path / "t.csv", text))


@pytest.mark.usefixtures("either_parser")
def test_channel_names_and_empty_cells(tmp_path):
    text = "channel,x_nm,y_nm,sd_nm\nb,1,2,3\na,4,5,\nb,6,7,8\n,9,9,9\n"
    table = fluorobayes.read(written(tmp_path / "t.csv", text))
    assert table.channel_names == ("b", "a", "unnamed")
    assert_same(table, {"channel_index": [0, 1, 0, 2], "sd_nm": [3, np.nan, 8, 9]})


def test_line_is_counted_across_blocks(tmp_path):
    path = written(tmp_path / "t.csv", HEADER + "\n" + BODY * 500 + "1.5,oops,1,2\n")
    assert "Line 30002 has 'oops'" in refusal(path)


def test_hole_of_nul_bytes_is_not_taken_for_the_end(tmp_path):
    path = written(tmp_path / "t.csv", CLEAN + "\0" * 500 + BODY)
    assert "damaged near line" in refusal(path)


def test_mark_that_may_set_off_thousands_is_not_guessed(tmp_path):
    path = written(tmp_path / "t.txt", "x [nm]\ty [nm]\n1,234\t980\n870\t2,500\n")
    assert "thousands" in refusal(path)


def test_one_column_with_decimal_commas(tmp_path):
    names, values = read_numbers(written(tmp_path / "t.csv", "time [s]\n0,25\n1\n1,5\n"))
    assert (names, values.tolist()) == (["time [s]"], [[0.25], [1], [1.5]])


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", "about 2.5"])
def test_damaged_first_row_of_a_narrow_table_is_no_header(tmp_path, cell):
    path = written(tmp_path / "t.csv", f"time [ms],counts\n{cell},3\n" + "2.5,4\n" * 20)
    assert "Line 2 " in refusal(path)


def test_units_and_remarks_beside_one_column(tmp_path):
    text = "time,remark\nms,-\n" + "１.５,fine\n2,\n3,odd\n4,odd\n"
    names, values = read_numbers(written(tmp_path / "t.csv", text))
    assert (names, values.tolist()) == (["time [ms]"], [[1.5], [2], [3], [4]])


def test_pandas_default_names_are_no_row(tmp_path):
    _, values = read_numbers(written(tmp_path / "t.csv", ",0,1\n0,1,0\n1,0,0\n2,1,1\n"))
    assert values.tolist() == [[1, 0], [0, 0], [1, 1]]


def test_text_is_decoded_with_plain_line_ends(tmp_path):
    path = written(tmp_path / "t.txt", "µ é\r\nb\rc".encode("cp1252"))
    assert read_text(path) == "µ é\nb\nc"


@settings(max_examples=300)
@given(
    rows=st.integers(1, 5).flatmap(
        lambda width: st.lists(
            st.lists(
                st.integers(-999, 10**6) | st.floats(-1e12, 1e12), min_size=width, max_size=width
            ),
            min_size=1,
            max_size=12,
        )
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    header=st.booleans(),
    title=st.sampled_from(["", "# made by hand\n", "\n\n"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
def test_any_numbers_come_back_exactly(tmp_path, rows, marks, header, title, end, encoding):
    delimiter, decimal = marks
    names = [f"größe{n}" for n in range(len(rows[0]))] if header or decimal == "," else []
    lines = [delimiter.join(repr(v).replace(".", decimal) for v in row) for row in rows]
    text = title + end.join([delimiter.join(names), *lines]) + end
    try:
        found, values = read_numbers(written(tmp_path / "t.csv", text.encode(encoding)))
    except InputError as error:
        assert "thousands" in str(error) and marks in (";.", "\t,")
        return
    assert values.tolist() == rows
    assert found == names or not names


@settings(max_examples=200)
@given(
    form=st.sampled_from(sorted(FORMS)),
    at=st.floats(0, 1),
    cut=st.integers(0, 40),
    junk=st.text(',;"\t\n\r\0 #.-e1µ', max_size=6),
)
def test_mangled_table_is_read_or_refused_and_never_crashes(tmp_path, form, at, cut, junk):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    place = int(at**3 * len(content))
    path = written(tmp_path / "t.csv", content[:place] + junk.encode() + content[place + cut :])
    try:
        table = fluorobayes.read(path)
    except InputError as error:
        assert error.__cause__ is None, "a parser crashed"
    else:
        # 40 bytes touch at most four rows, and no other row may be lost.
        assert np.isin(TRUTH["y_nm"], table.y_nm).sum() >= 56 or place < 200 or "\0" in junk
