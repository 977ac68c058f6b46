"""Images: every plane in its place, and only a calibration that the file truly states."""

import json
import sys

import numpy as np
import pytest
import tifffile

import fluorobayes
from fluorobayes import InputError
from fluorobayes.io.images._planes import frame_time
from support.formats import movie, refusal, write_czi, write_lif, written

MOVIE = movie(6, 10, 12)
MICRONS = {"resolution": (1 / 0.16, 1 / 0.16)}
TIFFS = {
    "plain": {"metadata": None},
    "shaped": {},
    "big-endian": {"byteorder": ">", "imagej": True, "metadata": {"axes": "TYX"}},
    "slices": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "one directory": {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}},
    "BigTIFF": {"bigtiff": True},
    "OME": {"ome": True, "metadata": {"axes": "TYX"}},
    "LZW": {"compression": "lzw", "metadata": None},
    "deflated OME": {"compression": "zlib", "ome": True, "metadata": {"axes": "TYX"}},
    "palette": {"photometric": "palette", "colormap": np.zeros((3, 2**16), np.uint16)},
}


def _tiff(tmp_path, pixels=MOVIE, name="m.tif", **options):
    tifffile.imwrite(tmp_path / name, pixels, **options)
    return tmp_path / name


def _frames(path, **options):
    return np.asarray(fluorobayes.read(path, **options).frames)


@pytest.mark.parametrize("form", TIFFS)
def test_tiff_forms(tmp_path, form):
    stack = fluorobayes.read(_tiff(tmp_path, **TIFFS[form]))
    assert np.array_equal(stack.frames, MOVIE)
    assert np.array_equal(stack.frames[[4, 1], 2:5], MOVIE[[4, 1], 2:5])
    assert (stack.pixel_size_nm, stack.exposure_s, stack.notes) == (None, None, ())


@pytest.mark.parametrize("form", [form for form in TIFFS if form != "palette"])
@pytest.mark.parametrize("kept", [0.002, 0.3, 0.55])
def test_truncated_tiff_is_refused(tmp_path, form, kept):
    path = _tiff(tmp_path, movie(6, 200, 240), **TIFFS[form])
    content = path.read_bytes()
    message = refusal(written(path, content[: int(kept * len(content))]))
    assert "cut short" in message or "damaged" in message


@pytest.mark.parametrize("metadata", [{}, None])
def test_frames_appended_one_by_one(tmp_path, metadata):
    for frame in MOVIE:
        path = _tiff(tmp_path, frame, append=True, metadata=metadata)
    assert np.array_equal(_frames(path), MOVIE)


def test_three_frames_that_tifffile_saved_as_colour_planes(tmp_path):
    path = _tiff(tmp_path, MOVIE[:3], photometric="rgb", planarconfig="separate")
    assert np.array_equal(_frames(path), MOVIE[:3])


def test_colour_picture_and_other_file_are_refused(tmp_path):
    assert "RGB" in refusal(_tiff(tmp_path, movie(8, 8, 3, dtype=np.uint8), photometric="rgb"))
    for name in ("x.tif", "x.nd2", "x.czi", "x.lif", "x.mat", "x.hdf5", "x.xlsx", "x.nc"):
        assert "damaged" in refusal(written(tmp_path / name, "not what it says " * 50))


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"imagej": True, "metadata": {"unit": "um"}, **MICRONS}, 160),
        ({"imagej": True, "metadata": {"unit": "\\u00B5m"}, **MICRONS}, 160),
        ({"imagej": True, "metadata": {"unit": "nm"}, "resolution": (0.01, 0.01)}, 100),
        ({"imagej": True, "metadata": {"unit": "pixel"}, **MICRONS}, None),
        ({"imagej": True, "metadata": {"unit": "micron"}, "resolution": (1, 1)}, None),
        ({"resolution": (62500, 62500), "resolutionunit": "CENTIMETER"}, 160),
        ({"resolution": (118.11, 118.11), "resolutionunit": "CENTIMETER"}, None),
        ({"resolution": (300, 300), "resolutionunit": "INCH"}, None),
        ({"resolution": (0, 0), "resolutionunit": "CENTIMETER"}, None),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.16}}, 160),
        ({"ome": True, "metadata": {"PhysicalSizeX": 160, "PhysicalSizeXUnit": "nm"}}, 160),
        ({"ome": True, "metadata": {"PhysicalSizeX": 1.0}}, None),
    ],
)
def test_pixel_size(tmp_path, options, size):
    assert fluorobayes.read(_tiff(tmp_path, MOVIE[0], **options)).pixel_size_nm == size


def test_pixels_that_are_not_square_give_no_size(tmp_path):
    path = _tiff(tmp_path, MOVIE[0], imagej=True, resolution=(10, 5), metadata={"unit": "um"})
    stack = fluorobayes.read(path)
    assert stack.pixel_size_nm is None and "100 × 200 nm" in stack.notes[0]


def test_frame_time_is_that_of_the_stamps_not_the_exposure(tmp_path):
    imagej = {"axes": "TYX", "finterval": 20, "tunit": "ms"}
    assert fluorobayes.read(_tiff(tmp_path, imagej=True, metadata=imagej)).exposure_s == 0.02
    stamps = {"DeltaT": [0.05 * n for n in range(6)], "ExposureTime": [0.03] * 6}
    ome = {"axes": "TYX", "TimeIncrement": 0.001, "SignificantBits": 12, "Plane": stamps}
    stack = fluorobayes.read(_tiff(tmp_path, ome=True, metadata=ome))
    assert (stack.exposure_s, stack.saturation) == (0.05, 4095)


def test_frame_time_survives_rounding_a_pause_and_bunches():
    ticks = np.arange(1000)
    assert frame_time(np.round(ticks * 0.0104, 3)) == pytest.approx(0.0104, rel=1e-3)
    assert frame_time(ticks * 0.02 + 30 * (ticks > 400)) == pytest.approx(0.02)
    assert frame_time(ticks // 10 * 0.1 + ticks % 10 * 1e-4) == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("axes", ["TZCYX", "CTZYX", "ZCTYX"])
def test_choice_of_position_channel_and_plane(tmp_path, axes, compression):
    pixels = movie(2, 4, 3, 2, 6, 7)
    metadata = {"axes": axes, "Channel": {"Name": ["GFP", "RFP"]}}
    with tifffile.TiffWriter(path := tmp_path / "m.ome.tif") as tiff:
        for position in pixels:
            stored = np.einsum(f"TZCYX->{axes}", position)
            tiff.write(stored, metadata=metadata, compression=compression, photometric="minisblack")
    stack = fluorobayes.read(path)
    assert (stack.describe()["axes"], stack.describe()["shape"]) == ("PTCZYX", [2, 4, 2, 3, 6, 7])
    assert "--position" in stack.notes[0] and "--plane" in stack.notes[1]
    assert np.array_equal(dict(stack.split_channels())["RFP"].frames, pixels[0, :, 0, 1])
    chosen = fluorobayes.read(path, position=2, plane=3, channel="gfp")
    assert np.array_equal(chosen.frames, pixels[1, :, 2, 0]) and chosen.notes == ()
    assert "from 1 to 2" in refusal(path, position=3)
    assert "GFP, RFP" in refusal(path, channel="Cy5")


def test_split_view(tmp_path):
    path = _tiff(tmp_path)
    assert fluorobayes.read(path, split_view="left-right").channel_names == ("left", "right")
    assert np.array_equal(_frames(path, split_view="left-right", channel="right"), MOVIE[:, :, 6:])
    assert np.array_equal(_frames(path, split_view="top-bottom", channel=1), MOVIE[:, :5])


def test_negative_pixels_are_kept(tmp_path):
    signed = MOVIE.astype(np.int16) - 205
    assert np.array_equal(_frames(_tiff(tmp_path, signed / np.float32(2))), signed / 2)
    shifted = (signed.astype(int) + 32768).astype(np.uint16)
    metadata = {"axes": "TYX", "cf": 0, "c0": -32768.0, "c1": 1.0}
    assert np.array_equal(_frames(_tiff(tmp_path, shifted, imagej=True, metadata=metadata)), signed)


@pytest.mark.parametrize("stated", [4, 9])
def test_imagej_header_that_miscounts(tmp_path, stated):
    description = f"ImageJ=1.53\nimages={stated}\nframes={stated}\n"
    stack = fluorobayes.read(_tiff(tmp_path, description=description, metadata=None))
    assert np.array_equal(stack.frames, MOVIE)
    assert f"says {stated} frames but the file holds 6" in stack.notes[0]


def _with_ome_frames(tmp_path, stated):
    path = _tiff(tmp_path, ome=True, metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="6"', f'SizeT="{stated}"'))
    return path


def test_ome_recording_that_was_stopped_gives_no_blank_frames(tmp_path):
    stack = fluorobayes.read(_with_ome_frames(tmp_path, 50))
    assert np.array_equal(stack.frames, MOVIE) and "says 50 frames" in stack.notes[0]


def test_ome_header_that_counts_too_few(tmp_path):
    stack = fluorobayes.read(_with_ome_frames(tmp_path, 4))
    assert np.array_equal(stack.frames, MOVIE) and "says 4 frames" in stack.notes[0]


def test_file_that_goes_away_while_open(tmp_path):
    stack = fluorobayes.read(path := _tiff(tmp_path))
    path.unlink()
    with pytest.raises(InputError, match=r"m\.tif: Frame 3 "):
        stack.frames[2]


def test_folder_in_the_order_of_its_numbers(tmp_path):
    for number, frame in enumerate(MOVIE, 7):
        _tiff(tmp_path, frame, f"cell 2_{number}.tif")
    assert np.array_equal(_frames(tmp_path), MOVIE)
    (tmp_path / "cell 2_9.tif").unlink()
    assert "skip after 8" in fluorobayes.read(tmp_path).notes[0]
    _tiff(tmp_path, MOVIE[0], "overview.tif")
    assert "not named as frames" in refusal(tmp_path)


@pytest.mark.parametrize(
    "name", ["img_{t:09}_{dye}_000.tif", "img_channel{c:03}_position000_time{t:09}_z000.tif"]
)
def test_micromanager_folder(tmp_path, name):
    for (t, c), _ in np.ndenumerate(np.empty((3, 2))):
        _tiff(tmp_path, MOVIE[2 * t + c], name.format(t=t, c=c, dye=["Cy3", "Cy5"][c]))
    summary = {"ChNames": ["Cy3", "Cy5"], "Interval_ms": 1, "PixelSize_um": 0.107}
    log = {"Summary": summary, "FrameKey-0-0-0": {"Exposure-ms": 30, "BitDepth": 12}}
    written(tmp_path / "metadata.txt", json.dumps(log))
    stack = fluorobayes.read(tmp_path, channel="Cy5")
    assert np.array_equal(stack.frames, MOVIE[1::2])
    assert (stack.pixel_size_nm, stack.exposure_s, stack.saturation) == (107, 0.03, 4095)


def test_folder_of_the_parts_of_a_long_movie(tmp_path):
    for name, part in {"m.tif": MOVIE[:2], "m_1.tif": MOVIE[2:5], "m_2.tif": MOVIE[5]}.items():
        _tiff(tmp_path, part, name, photometric="minisblack")
    assert np.array_equal(_frames(tmp_path), MOVIE)


def test_picasso_raw(tmp_path):
    path = written(tmp_path / "m.raw", MOVIE.astype(">u2").tobytes())
    assert "m.yaml" in refusal(path) and "--raw-layout" in refusal(path)
    assert np.array_equal(_frames(path, raw_layout="12x10"), MOVIE)
    assert "no whole number" in refusal(path, raw_layout="13x10,uint16,big")
    entries = "Byte Order: '>'\nData Type: uint16\nFrames: 6\nHeight: 10\nWidth: 12\nPixelsize: 130"
    written(tmp_path / "m.yaml", entries)
    stack = fluorobayes.read(path)
    assert np.array_equal(stack.frames, MOVIE) and stack.pixel_size_nm == 130


def test_dax_is_as_long_as_its_file(tmp_path):
    path = written(tmp_path / "m.dax", MOVIE.astype("<u2").tobytes())
    inf = "data type = (little endian)\nframe dimensions = 12 x 10\nnumber of frames = 5"
    written(tmp_path / "m.inf", inf)
    stack = fluorobayes.read(path)
    assert np.array_equal(stack.frames, MOVIE) and "holds 6" in stack.notes[0]


@pytest.mark.parametrize("compression", [0, 6])
def test_czi_with_scenes(tmp_path, compression):
    pixels = movie(2, 3, 2, 5, 7) + 300
    planes = [({"C": c, "T": t, "S": s}, pixels[s, t, c]) for s, t, c in np.ndindex(2, 3, 2)]
    metadata = (
        '<ImageDocument><Metadata><Scaling><Items><Distance Id="X"><Value>1e-7</Value></Distance>'
        "</Items></Scaling></Metadata></ImageDocument>"
    )
    path = write_czi(tmp_path / "m.czi", planes[:-1], metadata, compression)
    assert np.array_equal(_frames(path, channel=2), pixels[0, :, 1])
    stopped = fluorobayes.read(path, position=2, channel=1)
    assert np.array_equal(stopped.frames, pixels[1, :2, 0]) and "holds 2" in stopped.notes[0]
    assert stopped.pixel_size_nm == 100
    assert "cut short" in refusal(written(path, path.read_bytes()[:1500]))


def test_lif(tmp_path):
    stack = fluorobayes.read(path := write_lif(tmp_path / "m.lif", MOVIE, 1.2e-7, 0.05))
    assert np.array_equal(stack.frames, MOVIE)
    assert (stack.pixel_size_nm, stack.saturation) == (120, 4095)
    assert stack.exposure_s == pytest.approx(0.05)
    refusal(written(path, path.read_bytes()[:-100]))


def test_lsm_keeps_its_channels_in_one_page(tmp_path):
    pixels = movie(4, 3, 10, 12)
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    sizes = {"DimensionX": 12, "DimensionY": 10, "DimensionZ": 1, "DimensionChannels": 3}
    stated = {"DimensionTime": 4, "VoxelSizeX": 9e-8, "VoxelSizeY": 9e-8, "TimeIntervall": 0.5}
    fixed = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "ScanType": 3, "DataType": 2}
    for name, value in (sizes | stated | fixed).items():
        info[name] = value
    tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
    with tifffile.TiffWriter(path := tmp_path / "m.lsm") as tiff:
        for number, frame in enumerate(pixels):
            options = {"metadata": None, "planarconfig": "separate"}
            tiff.write(frame, photometric="minisblack", extratags=tags[number:], **options)
            tiff.write(np.zeros((3, 4, 4), np.uint8), photometric="rgb", subfiletype=1, **options)
    stack = fluorobayes.read(path, channel=2)
    assert np.array_equal(stack.frames, pixels[:, 1])
    assert (stack.pixel_size_nm, stack.exposure_s, stack.saturation) == (90, 0.5, 4095)


def test_a_library_that_fails_to_load_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "liffile", None)
    message = refusal(written(tmp_path / "m.lif", b"whatever it holds"))
    assert "upgrade liffile" in message and "damaged" not in message
