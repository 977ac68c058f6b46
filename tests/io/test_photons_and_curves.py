"""Only photons count as photons, and a curve or a rate is not taken for them."""

import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import fluorobayes
from fluorobayes import InputError
from support.fcs import ticks_of
from support.formats import refusal, text_of, weights, write_ptu, written

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(3, 400)
TICKS = np.sort(RNG.choice(10**9, 300, replace=False))
DETECTORS = np.arange(300) % 2
PULSES = np.arange(1, 1000) * 10**6
LAG_S = 1e-6 * np.cumsum(2.0 ** (np.arange(120) // 8))
CURVE = 0.2 / (1 + LAG_S / 1e-4) / np.sqrt(1 + LAG_S / 25e-4)
RATE = "# count rate = 40 kHz\n"


def records(ticks, codes, wrap, shift, overflow):
    """Records in order of time, with one for each overflow."""
    made, wraps = [], 0
    for tick, code in sorted(zip(ticks.tolist(), codes.tolist(), strict=True)):
        made += [overflow] * (tick // wrap - wraps) + [code << shift | tick % wrap]
        wraps = tick // wrap
    return np.array(made, "<u4")


def hydraharp_t2(ticks, codes):
    return records(ticks, codes, 2**25, 25, 127 << 25 | 1)


def old_header(size, name, fields):
    header = bytearray(name.ljust(16, b"\0") + b"2.0".ljust(size - 16, b"\0"))
    for at, value in fields.items():
        struct.pack_into("<i", header, at, value)
    return bytes(header)


@pytest.mark.parametrize("suffix", [".ptu", ".ht2"])
def test_sync_events_and_markers_are_no_photons(tmp_path, suffix):
    def saved(ticks, codes):
        path, made = tmp_path / f"a{suffix}", hydraharp_t2(ticks, codes)
        if suffix == ".ptu":
            return write_ptu(path, made, 0x01010204, 2, 1e-12)
        return written(path, old_header(760, b"HydraHarp", {340: 2, 664: 2}) + made.tobytes())

    path = saved(np.r_[TICKS, PULSES, 5], np.r_[DETECTORS, 64 + 0 * PULSES, 66])
    trace = fluorobayes.read(path)
    assert np.array_equal(ticks_of(trace), TICKS[::2]) and trace.photons == 300
    assert trace.tick_s == 1e-12 and "999 events" in trace.notes[0]
    assert np.array_equal(ticks_of(fluorobayes.read(path, channel="1xsync"), "sync"), PULSES)
    assert "only the laser's sync" in refusal(saved(PULSES, 64 + 0 * PULSES))


@pytest.mark.parametrize("suffix", [".ptu", ".pt2"])
def test_picoharps_first_input_is_a_detector_unless_it_ticks_like_a_clock(tmp_path, suffix):
    def read(ticks, codes):
        path, made = tmp_path / f"a{suffix}", records(ticks, codes, 210_698_240, 28, 15 << 28)
        if suffix == ".ptu":
            return fluorobayes.read(write_ptu(path, made, 0x00010203, 2, 4e-12))
        header = old_header(728, b"PicoHarp 300", {348: 2})
        return fluorobayes.read(written(path, header + made.tobytes()))

    trace = read(TICKS, DETECTORS)
    assert np.array_equal(ticks_of(trace), TICKS[::2]) and trace.tick_s == 4e-12
    trace = read(np.r_[TICKS, PULSES], np.r_[1 + 0 * TICKS, 0 * PULSES])
    assert list(trace.detectors) == ["2"] and np.array_equal(ticks_of(trace, "2"), TICKS)


@pytest.mark.parametrize("kind", [0x00010306, 0x00010206, "hdf5"])
def test_a_gate_parts_interleaved_lasers(tmp_path, kind):
    ticks, detectors, is_late = np.arange(6000) * 7, np.arange(6000) % 2, np.arange(6000) % 3 == 0
    delays = (80 + 1000 * is_late + RNG.exponential(120, 6000).clip(0, 800)).astype(int)
    if kind == "hdf5":
        with h5py.File(path := tmp_path / "a.h5", "w") as file:
            group = file.create_group("photon_data")
            group.update(timestamps=ticks, detectors=detectors, nanotimes=delays)
            group["timestamps_specs/timestamps_unit"] = 5e-8
            group["nanotimes_specs/tcspc_unit"] = 25e-12
            group["measurement_specs/laser_repetition_rate"] = 2e7
    else:  # some programs give T3 records the type of T2
        made = records(ticks, detectors << 15 | delays, 1024, 10, 127 << 25 | 1)
        path = write_ptu(tmp_path / "a.ptu", made, kind, 3, 5e-8)
    assert "--gate-ns" in fluorobayes.read(path).notes[-1]
    assert fluorobayes.read(path, gate_ns="25-50").photons == 2000
    trace = fluorobayes.read(path, gate_ns="1:0-25, 2:25-50")
    assert np.array_equal(ticks_of(trace), ticks[(detectors == 0) & ~is_late])
    assert np.array_equal(ticks_of(trace, "2"), ticks[(detectors == 1) & is_late])
    assert "0-25" in refusal(path, gate_ns="early")


def test_a_gate_needs_micro_times(tmp_path):
    path = write_ptu(tmp_path / "a.ptu", hydraharp_t2(TICKS, DETECTORS), 0x01010204, 2, 1e-12)
    assert "T3" in refusal(path, gate_ns="0-5")


@pytest.mark.parametrize(
    ("other", "specs"),
    [(127, {}), (15, {"spectral_ch1": [0], "spectral_ch2": [1]}), (3, {"non_photon_id1": [3]})],
)
def test_photon_hdf5_without_its_markers(tmp_path, other, specs):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["photon_data/timestamps"] = TICKS
        file["photon_data/detectors"] = np.where(np.arange(300) < 100, DETECTORS, other)
        file["photon_data/timestamps_specs/timestamps_unit"] = 1e-8
        file.create_group("photon_data/measurement_specs/detectors_specs").update(specs)
    trace = fluorobayes.read(tmp_path / "a.h5")
    assert trace.describe()["photons_by_channel"] == [50, 50] and str(other) in trace.notes[0]


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("Count rate [Hz]", 500),
        ("Intensity (kHz)", 0.5),
        ("CountRate", 500),
        ("kcps", 0.5),
        ("counts/s", 500),
        ("signal", 500),
    ],
)
def test_a_rate_is_turned_into_counts(tmp_path, name, factor):
    columns = {"Time [ms]": 2 * np.arange(400), name: COUNTS * factor}
    trace = fluorobayes.read(written(tmp_path / "a.csv", text_of(columns)))
    assert np.array_equal(trace.detectors["1"].values, COUNTS) and trace.bin_s == 0.002


def test_a_rate_that_hides_its_counts_is_refused(tmp_path):
    averaged = {"t (ms)": np.arange(400), "rate (Hz)": RNG.integers(900, 4000, 400)}
    assert "averaged" in refusal(written(tmp_path / "a.csv", text_of(averaged)))
    del averaged["t (ms)"]
    assert "no bin width" in refusal(written(tmp_path / "a.csv", text_of(averaged)))


def test_gaps_between_photons_are_no_counts(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.diff(TICKS) // 1000, "%d")
    assert fluorobayes.read(tmp_path / "a.txt").photons == 299
    np.savetxt(tmp_path / "a.txt", bright := RNG.poisson(3000, 400), "%d")
    assert fluorobayes.read(tmp_path / "a.txt").photons == bright.sum()


def test_intensities_are_no_on_off_traces(tmp_path):
    columns = {"time (s)": np.arange(400) / 10, "intensity": COUNTS + 800}
    with pytest.raises(InputError, match="threshold them"):
        fluorobayes.analyze("kinetics", written(tmp_path / "a.csv", text_of(columns)))


def rows(*columns):
    return "".join("\t".join(f"{v:.7E}" for v in row) + "\n" for row in np.column_stack(columns))


TRACE = (np.arange(10.0), np.full(10, 40.0) + np.arange(10) % 2, np.full(10, 30.0) + np.arange(10))
CURVE_FILES = {
    "a.ASC": 'ALV-7004/USB\nDuration [s] :\t30\nRuns :\t2\nMode :\t"A-CH0+1  C-CH0/1+1/0"\n\n'
    f'"Correlation"\n{rows(LAG_S * 1e3, CURVE, *[CURVE / 2] * 3)}\n"Count Rate"\n{rows(*TRACE)}',
    "a.sin": "FLXA\n[Parameters]\nDuration= 60\nMode= Dual Auto\n\n[CorrelationFunction]\n"
    f"{rows(LAG_S, CURVE + 1, CURVE / 2 + 1)}\n[IntensityHistory]\nTraceNumber= 10\n"
    f"{rows(TRACE[0], TRACE[1] * 1e3, TRACE[2] * 1e3)}",
    "a.cor": "TTTR Correlator Export\nRouting Mask A: 1 0\nRouting Mask B: 0 1\nTime span [s]: 60\n"
    "Counts A: 2430000\nCounts B: 9000\n\n taustep tau/s G(A,A) G(B,B) G(A,B)\n"
    + rows(np.arange(120), LAG_S, CURVE, CURVE / 2, CURVE / 3),
    "named.csv": "# duration [s]\t60\n# count rate = 40.5 kHz\n"
    + text_of({"τ (ms)": LAG_S * 1e3, "fit": CURVE * 2, "G(τ)": CURVE + 1}),
    "kristine.csv": rows(LAG_S, CURVE, np.r_[40_500, 40_500, 60, np.zeros(117)], CURVE / 9),
}


@pytest.mark.parametrize("name", CURVE_FILES)
def test_curves(tmp_path, name):
    curve = fluorobayes.read(written(tmp_path / name, CURVE_FILES[name])).curves[0]
    np.testing.assert_allclose([curve.lag_s, curve.values], [LAG_S, CURVE], rtol=1e-4, atol=1e-7)
    assert (curve.pair, curve.duration_s, curve.rates_hz[0].mean()) == (("1", "1"), 60, 40_500)


def test_a_curve_is_never_taken_for_arrival_times(tmp_path):
    savemat(tmp_path / "a.mat", {"tau": LAG_S, "G": CURVE})
    for path in (
        tmp_path / "a.mat",
        written(tmp_path / "a.txt", rows(LAG_S, CURVE)),
        written(tmp_path / "a.csv", text_of({"time (s)": LAG_S, "signal": CURVE})),
    ):
        trace = fluorobayes.read(path)
        assert trace.curves[0].lag_s == pytest.approx(LAG_S) and "caution" in weights(trace)
        assert trace.picture().label == "correlation curve"
    short = written(tmp_path / "a.csv", text_of({"t (s)": LAG_S[:14], "G": CURVE[:14]}))
    with pytest.raises(InputError, match="correlation curve"):
        fluorobayes.analyze("fcs-curve", short)
    path = written(tmp_path / "a.txt", rows(LAG_S * 1e3, CURVE))
    assert "--time-unit-s" in refusal(path)
    assert fluorobayes.read(path, time_unit_s=1e-3).curves[0].lag_s == pytest.approx(LAG_S)


@pytest.mark.parametrize("head", ["", RATE])
def test_a_curve_without_its_duration_is_fitted_with_a_caution(tmp_path, head):
    text = head + text_of({"lag (s)": LAG_S, "G": CURVE})
    result = fluorobayes.analyze("fcs-curve", written(tmp_path / "a.csv", text))
    assert result.estimates["diffusion_time"].value == pytest.approx(1e-4, rel=0.02)
    assert result.estimates["molecules"].value == pytest.approx(5, rel=0.02)
    assert result.trust == "rough" and ("brightness" in result.estimates) == bool(head)
    fluorobayes.save(result, tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "lags", "duration_s"),
    [
        ("FCSdata/1_nM.cor", 145, 7.545534),
        ("FCSdata/ALV-5000E-WIN.ASC", 223, 46),
        ("FCSdata/ALV-7004.ASC", 231, 135),
        ("FCSdata/Correlator.com_Single-Auto.SIN", 1088, 600),
        ("FCSdata/PyCorrFit_CC_A488_withTrace.csv", 200, 119.76),
        ("FCS_Fixer/00_ACF_ch0.csv", 120, 9.99982),
    ],
)
def test_measured_curves(measured, name, lags, duration_s):
    facts = fluorobayes.read(measured(name)).describe()
    assert (facts["lags"], facts["duration_s"]) == (lags, pytest.approx(duration_s))
