"""Photon files of every format."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import fluorobayes
from fluorobayes import InputError
from fluorobayes.data import PhotonTrace
from fluorobayes.data._photon_trace import Arrivals
from fluorobayes.io.photons import _read as _photons
from fluorobayes.io.photons import _records as _photon_records
from support.fcs import ticks_of, write_confocor

ZEISS = "z_Scan_FCS/20240501_104521zScanFCS_22a6cfdf448dc03f61c990bfe39fa654_R1_P17_K1_ChS2.raw"
COUNTS = np.random.default_rng(0).poisson(3, 300)
TIMES_S = np.cumsum(np.random.default_rng(0).integers(1, 200, 300)) * 1e-7


@pytest.mark.parametrize(
    ("name", "photons", "duration_s"),
    [
        ("FCS_Fixer/SUVs_A655_bursts.ptu", [56781, 70616], 10.0),
        (
            "FCSdata/Point_1.pt3",
            [191790],
            30.0,
        ),  # as its header says; most of channel 15 is markers
        ("FCSdata/v20_t2.ptu", [305565], 5.0),
        ("FCSdata/v20_t3.ptu", [45012, 32871], 10.0),
        ("FCSdata/v30_t2.ptu", [531477, 388700], 7.65),
        ("FCSlib_Cy5/Cy5_uint8.mat", [7918858], None),
        ("libpicoquant/v20.ht3", [7102, 26648, 3085, 7306], 10.0),
        ("pyTCSPC/point_000.spc", [3505], 3.0),
        ("smfBox/6A1.hdf5", [678751, 298612], 901.94),
        (ZEISS, [487597], 20.0),
    ],
)
def test_measured_photon_counts(measured, name, photons, duration_s):
    facts = fluorobayes.read(measured(name)).describe()
    assert facts["photons_by_channel"] == photons and facts["photons"] == sum(photons)
    assert facts.get("duration_s") == pytest.approx(duration_s, abs=0.005)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("libpicoquant/v20.ht3", "HT3"),
        ("pyTCSPC/point_000.spc", "SPC-130"),
        ("FCSdata/v20_t3.ptu", "PTU"),
    ],
)
def test_times_decoded_in_pieces_equal_those_of_tttrlib(measured, monkeypatch, name, kind):
    tttrlib = pytest.importorskip("tttrlib")
    monkeypatch.setattr(_photon_records, "PIECE", 997)
    ours, theirs = fluorobayes.read(measured(name)), tttrlib.TTTR(str(measured(name)), kind)
    for channel in ours.detectors:
        expected = theirs.macro_times[theirs.routing_channels == int(channel) - 1]
        np.testing.assert_array_equal(ticks_of(ours, channel), np.sort(expected))


@pytest.mark.parametrize(
    "name", ["FCSdata/v30_t2.ptu", "FCSdata/v20_t2.ptu", "FCSdata/Point_1.pt3"]
)
def test_pieces_do_not_change_the_times(measured, monkeypatch, name):
    whole = fluorobayes.read(measured(name))
    monkeypatch.setattr(_photon_records, "PIECE", 9973)
    np.testing.assert_array_equal(ticks_of(fluorobayes.read(measured(name))), ticks_of(whole))


@pytest.mark.parametrize(
    "name",
    ["FCSdata/v20_t3.ptu", "FCSdata/Point_1.pt3", "libpicoquant/v20.ht3", "FCSdata/002_A488.fcs"],
)
def test_cut_files_are_refused_or_noted(measured, tmp_path, name):
    whole, path = measured(name).read_bytes(), tmp_path / name.split("/")[1]
    path.write_bytes(whole[:300])
    with pytest.raises(InputError):
        fluorobayes.read(path)
    if path.suffix != ".fcs":
        path.write_bytes(whole[: len(whole) // 2 + 1])
        assert "shorter than its header" in fluorobayes.read(path).notes[0]


def test_arrivals_beyond_32_bits():
    rng = np.random.default_rng(0)
    ticks = np.sort(np.append(rng.integers(0, 40 << 32, 50), [0, 2**32 - 1, 2**32, 2**32]))
    arrivals = Arrivals(ticks[:20])
    arrivals.extend(ticks[20:])
    edges = np.sort(np.append(rng.integers(-5, 45 << 32, 30), [0, 2**32, 2**32 + 1]))
    np.testing.assert_array_equal(arrivals.totals(edges), np.diff(ticks.searchsorted(edges)))
    for start in edges:
        stop = int(start) + (3 << 32)
        wanted = ticks[(ticks >= start) & (ticks < stop)]
        np.testing.assert_array_equal(arrivals.events(int(start), stop)[0], wanted)


def test_confocor_and_photon_hdf5(tmp_path):
    write_confocor(tmp_path / "a.raw", [[5, 2**32 - 1], [7]], 20_000_000)
    trace = fluorobayes.read(tmp_path / "a.raw")
    assert ticks_of(trace).tolist() == [5, 2**32 + 4, 2**32 + 11] and trace.tick_s == 5e-8
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["photon_data/timestamps"] = [10**9, 10**9 + 5, 10**9 + 9]
        file["photon_data/detectors"] = [0, 2, 0]
        file["photon_data/timestamps_specs/timestamps_unit"] = 1e-8
    trace = fluorobayes.read(tmp_path / "a.h5")
    assert list(trace.detectors) == ["1", "3"] and ticks_of(trace).tolist() == [0, 9]


def table(path, *columns, header="", style="%.12g"):
    np.savetxt(path, np.column_stack(columns), style, ",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("header", "step", "bin_s"),
    [
        ("", None, None),
        ("counts", None, None),
        ("# bin width = 10 us\ncounts", None, 1e-5),
        ("# bin_s: 1e-4", None, 1e-4),
        ("time_s,counts", 1e-4, 1e-4),
        ("Time [ms],Photons", 0.5, 5e-4),
        ("t (µs),intensity", 2, 2e-6),
        ("bin,counts", 1, None),
        ("", 1, None),
    ],
)
def test_counts_as_text(tmp_path, header, step, bin_s):
    columns = [step * np.arange(300), COUNTS] if step else [COUNTS]
    trace = fluorobayes.read(table(tmp_path / "a.csv", *columns, header=header))
    np.testing.assert_array_equal(trace.detectors["1"].values, COUNTS)
    assert trace.bin_s == pytest.approx(bin_s)


@pytest.mark.parametrize(("header", "scale"), [("", 1), ("arrival_time_s", 1), ("time (ns)", 1e9)])
def test_arrival_times_as_text(tmp_path, header, scale):
    trace = fluorobayes.read(table(tmp_path / "a.txt", TIMES_S * scale, header=header))
    np.testing.assert_allclose(ticks_of(trace) * trace.tick_s, TIMES_S)


def test_arrival_times_with_detectors_or_with_no_unit(tmp_path):
    path = table(tmp_path / "a.csv", TIMES_S, np.arange(300) % 3 // 2, header="time_s,channel")
    assert fluorobayes.read(path).describe()["photons_by_channel"] == [200, 100]
    path = table(tmp_path / "b.csv", np.rint(TIMES_S * 1e7))
    with pytest.raises(InputError, match="--time-unit-s"):
        fluorobayes.analyze("fcs-curve", path)
    result = fluorobayes.analyze("fcs-curve", path, time_unit_s=1e-7)
    assert result.plots["count_trace"].series[0].x[-1] == pytest.approx(TIMES_S[-1], rel=0.01)


def test_matlab(tmp_path):
    savemat(tmp_path / "a.mat", {"counts": COUNTS, "bin_s": 2e-6})
    assert fluorobayes.read(tmp_path / "a.mat").describe()["duration_s"] == pytest.approx(6e-4)
    savemat(tmp_path / "b.mat", {"arrival_times": TIMES_S[:, None]})
    assert fluorobayes.read(tmp_path / "b.mat").photons == 300


def test_other_data_is_left_alone(tmp_path):
    rng = np.random.default_rng(0)
    (tmp_path / "movie.raw").write_bytes(bytes(200))
    savemat(tmp_path / "traces.mat", {"traces": rng.integers(0, 2, (5, 300))})
    for path in (
        table(tmp_path / "a.csv", COUNTS, COUNTS, COUNTS, header="x,y,photons"),
        table(tmp_path / "b.csv", *rng.random((2, 300))),
        table(tmp_path / "c.csv", COUNTS % 2),
        tmp_path / "movie.raw",
        tmp_path / "traces.mat",
    ):
        assert not _photons.recognises(path), path.name


def test_counts_of_only_0_and_1_are_photons_when_asked_for(tmp_path):
    path = table(tmp_path / "a.txt", np.tile(COUNTS % 2, 3))
    result = fluorobayes.analyze("fcs-curve", path, bin_s=1e-6)
    assert result.plots["count_trace"].series[0].x[-1] == pytest.approx(9e-4, rel=0.01)


@pytest.mark.parametrize("analysis", ["fcs-curve", "fcs-trajectory"])
@pytest.mark.parametrize(
    ("values", "bin_s", "message"),
    [
        (0 * COUNTS, 1e-4, "no photons"),
        (COUNTS - 1, 1e-4, "negative"),
        (COUNTS + 0.5, 1e-4, "fractional"),
        (COUNTS, None, r"does not state the bin width; give Bin width \(--bin-s\)"),
    ],
)
def test_bad_traces_get_a_clear_message(tmp_path, analysis, values, bin_s, message):
    path = table(tmp_path / "bad.csv", values)
    with pytest.raises(InputError, match=f"bad.csv: .*{message}"):
        fluorobayes.analyze(analysis, path, bin_s=bin_s, waist_nm=250)


def test_picture_is_the_filled_count_rate():
    picture = PhotonTrace.from_counts(np.array([1, 4]), bin_s=1e-3).picture()
    heights = picture.values.mean(axis=0) * picture.extent[3]
    assert heights[[0, -1]] == pytest.approx([1, 4], rel=1e-4) and picture.extent[1] == 2e-3
