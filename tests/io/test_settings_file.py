"""settings.toml and region files as editors save them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluorobayes import InputError, io
from fluorobayes.data import Source
from fluorobayes.inference import Provenance, Result
from fluorobayes.io.results._settings_file import write_settings_file
from support.formats import written

CLEAN = """analysis = "emitters"
seed = 3
pixel_size_nm = 160.5  # µ
frames = "1-10"

[inputs]
data = ["día 1/cell.tif"]
"""
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "CR": CLEAN.replace("\n", "\r"),
    "CRLF and empty rows": CLEAN.replace("\n", "  \r\n\r\n"),
    "other case": CLEAN.replace("pixel_size_nm", "Pixel-Size-NM")
    .replace("[in", "[In")
    .replace("emit", "Emit")
    .replace("data", "Data"),
    "typeset": CLEAN.replace('"1-10"', "“1-10”").replace(" = ", "\u00a0= "),
    "Windows path": CLEAN.replace('["día 1/cell.tif"]', "'día 1\\cell.tif'"),
    "quoted seed": CLEAN.replace("= 3", '= "3"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_rewritten_settings(tmp_path, form):
    stored = io.read_settings_file(written(tmp_path / "s.toml", FORMS[form]))
    options = {"pixel_size_nm": 160.5, "frames": "1-10"}
    assert stored == io.SettingsFile(
        "emitters", 3, options, {"data": [tmp_path / "día 1/cell.tif"]}
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (CLEAN.replace("160.5", "160,5"), "line 3.*decimal point"),
        (CLEAN.replace("160.5", "160 nm"), "line 3.*units"),
        (CLEAN.replace("1/cell", "1\\Users"), "backslash"),
        ("Seed = 4\n" + CLEAN, "'seed' is given twice"),
        (CLEAN + "gain = 2\n", "above \\[inputs\\]"),
        ("seed = true", "whole number"),
        ("format_version = 2", "newer"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=range(8),
)
def test_faulty_settings_name_the_cause(tmp_path, text, said):
    with pytest.raises(InputError, match=rf"^s\.toml: .*{said}"):
        io.read_settings_file(written(tmp_path / "s.toml", text))


@settings(max_examples=40)
@given(
    options=st.dictionaries(
        st.sampled_from(["gain", "frames", "channel", "pixel_size_nm"]),
        st.floats(allow_nan=False) | st.integers(-(2**63), 2**63 - 1) | st.booleans() | st.text(),
    ),
    seed=st.integers(0, 2**63 - 1),
)
def test_written_settings_come_back(tmp_path, options, seed):
    source = Source("a", (str(tmp_path / "é “b”.tif"),))
    provenance = Provenance("1", seed, options, {"data": source})
    write_settings_file(tmp_path / "s.toml", Result(analysis="count", provenance=provenance))
    stored = io.read_settings_file(tmp_path / "s.toml")
    assert stored == io.SettingsFile("count", seed, options, {"data": [tmp_path / "é “b”.tif"]})


def test_outlines_from_a_spreadsheet(tmp_path):
    clean = "x_nm,y_nm,shape\n0,0,a b\n1500,0,a b\n0,2500,a b\n5000,0,c\n6000,0,c\n6000,500,c\n"
    saved = "Cells\nShape;X [µm];Y [µm]\na b;0;0\na b;1,5;0\na b;0;2,5\n\nc;5;0\nc;6;0\nc;6;0,5\n"
    regions = [
        io.read_region(str(written(tmp_path / "r.csv", content))).to_plain()
        for content in (clean, saved.encode("utf-16"))
    ]
    assert regions[0] == regions[1] and "a b" in str(regions[0])
    with pytest.raises(InputError, match=r"r\.csv: .*x_nm"):
        io.read_region(str(written(tmp_path / "r.csv", "a,b\n1,2\n")))
