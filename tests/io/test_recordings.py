"""Recordings of several files, cameras' own files, and bare arrays."""

import json

import h5py
import imageio.v3 as imageio
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr

import fluorobayes
from fluorobayes import io
from fluorobayes._catalogue import find_analysis
from fluorobayes.batch import Batch
from fluorobayes.batch._jobs import plan
from support.formats import movie, refusal, weights, write_mmstack, write_spe, written

MOVIE = movie(12, 16, 24)
FIELDS = movie(3, 12, 16, 24)


def pixels(path, **options):
    return np.asarray(fluorobayes.read(path, **options).frames)


def jobs(folder):
    return plan(find_analysis("emitters"), Batch("emitters", [folder], folder / "out"))


def jobs_pixels(folder):
    return [pixels(job.paths[0], **job.options) for job in jobs(folder)]


def mmstack(path, positions, frames=range(12)):
    planes = [(t, p, 700 + 50 * t + p, FIELDS[p, t]) for t in frames for p in positions]
    return write_mmstack(path, planes, 12, 3)


def test_each_of_micro_managers_files_gives_its_own_position(tmp_path):
    paths = [mmstack(tmp_path / f"a_MMStack_Pos{p}.ome.tif", [p], range(8)) for p in range(3)]
    paths += [
        mmstack(tmp_path / f"a_MMStack_Pos{p}_1.ome.tif", [p], range(8, 12)) for p in range(3)
    ]
    for number, path in enumerate(paths):
        assert np.array_equal(pixels(path), FIELDS[number % 3])
    assert fluorobayes.read(paths[1]).exposure_s == 0.05
    assert np.array_equal(pixels(paths[0], position=3), FIELDS[2])
    assert len(fluorobayes.read(tmp_path).open_choices["position"]) == 3
    assert np.array_equal(jobs_pixels(tmp_path), FIELDS)
    batch = Batch("emitters", [tmp_path], tmp_path / "out", {"position": 2})
    assert len(plan(find_analysis("emitters"), batch)) == 1
    before = io.fingerprint("emitters", {"data": paths[1:2]}, {}, 0)
    for gone in (paths[0], paths[3], paths[4]):
        gone.unlink()
    assert np.array_equal(pixels(paths[1]), FIELDS[1, :8])
    assert np.array_equal(pixels(paths[2]), FIELDS[2])
    assert io.fingerprint("emitters", {"data": paths[1:2]}, {}, 0) != before


def test_a_batch_has_a_job_for_each_position_of_one_stack(tmp_path):
    mmstack(tmp_path / "a_MMStack.ome.tif", range(3), range(7))
    mmstack(tmp_path / "a_MMStack_1.ome.tif", range(3), range(7, 12))
    assert np.array_equal(jobs_pixels(tmp_path), FIELDS)
    assert len({job.folder for job in jobs(tmp_path)}) == len({j.seed for j in jobs(tmp_path)}) == 3


def test_each_file_of_an_ome_set_gives_its_own_image(tmp_path):
    images = "".join(
        f'<Image ID="Image:{p}"><Pixels ID="Pixels:{p}" DimensionOrder="XYZCT" Type="uint16" '
        'SizeX="24" SizeY="16" SizeZ="1" SizeC="1" SizeT="12"><TiffData PlaneCount="12">'
        f'<UUID FileName="{p}.ome.tif">urn:uuid:{p}</UUID></TiffData></Pixels></Image>'
        for p in range(3)
    )
    for p, field in enumerate(FIELDS):
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{p}">{images}</OME>'
        tifffile.imwrite(tmp_path / f"{p}.ome.tif", field, description=xml, metadata=None)
    assert np.array_equal(jobs_pixels(tmp_path), FIELDS)


def test_time_stamps_overrule_the_exposure(tmp_path):
    entries = {"Summary": {"Width": 24, "Height": 16, "PixelType": "GRAY16"}}
    for t in range(12):
        entries[f"FrameKey-{t}-0-0"] = {"Exposure-ms": 1000, "ElapsedTime-ms": 650 + 100 * t}
    written(tmp_path / "a_metadata.txt", json.dumps(entries))
    stack = fluorobayes.read(written(tmp_path / "a.ome.raw", MOVIE.tobytes()))
    assert stack.exposure_s == 0.1 and "stamps" in stack.notes[0]


def test_a_spooled_movie_is_one(tmp_path):
    for name, part in zip(("s", "s_X2", "s_X3"), np.split(MOVIE, [5, 10]), strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", part)
    assert np.array_equal(pixels(tmp_path / "s.tif"), MOVIE)
    assert np.array_equal(jobs_pixels(tmp_path), [MOVIE])


def test_files_that_are_only_named_alike_stay_apart(tmp_path):
    tifffile.imwrite(tmp_path / "s.tif", MOVIE)
    tifffile.imwrite(tmp_path / "s_X2.tif", MOVIE[:, :8])
    for name in ("wt", "ko"):
        planes = [(t, 0, 50 * t, frame) for t, frame in enumerate(MOVIE)]
        write_mmstack(tmp_path / f"a_MMStack_{name}.ome.tif", planes, 12, 1)
    assert [frames.shape[:2] for frames in jobs_pixels(tmp_path)] == [(12, 16)] * 3 + [(12, 8)]
    renamed = mmstack(tmp_path / "b_MMStack.tif", [1], range(8)).rename(tmp_path / "cell.tif")
    assert "12 frames but the file holds 8" in fluorobayes.read(renamed).notes[0]


def test_a_full_tiff_with_a_numbered_neighbour_is_doubted(tmp_path, monkeypatch):
    for name in ("m.tif", "m-file002.tif"):
        tifffile.imwrite(tmp_path / name, MOVIE)
    assert fluorobayes.read(tmp_path / "m.tif").notes == ()
    limits = ((tmp_path / "m.tif").stat().st_size + 9,)
    monkeypatch.setattr("fluorobayes.io.images.recordings._SIZE_LIMITS", limits)
    assert weights(fluorobayes.read(tmp_path / "m.tif")) == ["caution"]


def test_metamorph(tmp_path):
    facts = {"state": ("bool", "on"), "x": ("float", 0.16), "y": ("float", 0.16)}
    props = "".join(
        f'<prop id="spatial-calibration-{name}" type="{kind}" value="{value}"/>'
        for name, (kind, value) in (facts | {"units": ("string", "um")}).items()
    )

    def write(path, frames):
        with tifffile.TiffWriter(path) as file:
            for t, frame in enumerate(frames):
                time = f'<prop id="acquisition-time-local" value="20240131 10:00:01.{50 * t:03}" '
                xml = f'<MetaData><PlaneInfo>{props}{time}type="time"/></PlaneInfo></MetaData>'
                file.write(frame, description=xml, software="MetaSeries", metadata=None)

    write(tmp_path / "stream.tif", MOVIE)
    stack = fluorobayes.read(tmp_path / "stream.tif")
    assert (stack.pixel_size_nm, stack.exposure_s) == (160, 0.05)
    (folder := tmp_path / "series").mkdir()
    for c, dye in enumerate(("CFP", "FRET 535", "YFP")):
        for s, t in np.ndindex(2, 11):
            write(folder / f"day_2_w{c + 1}{dye}_s{s + 1}_t{t + 1}.TIF", [FIELDS[c, t] + s])
    write(folder / "day_2_w1CFP_thumb_s1_t1.TIF", [MOVIE[0, :4]])
    for path in (folder, written(folder / "day_2.nd", '"NDInfoFile", Version 2.0')):
        assert fluorobayes.read(path).channel_names == ("CFP", "FRET 535", "YFP")
        assert np.array_equal(pixels(path, channel="YFP", position=2), FIELDS[2, :11] + 1)
    assert [job.options["position"] for job in jobs(folder)] == [1, 2]


def test_channels_that_take_turns(tmp_path):
    frames = movie(13, 16, 24)
    frames[::2, 5, 5] += 900
    tifffile.imwrite(
        tmp_path / "a.tif", frames, imagej=True, metadata={"finterval": 0.05, "axes": "TYX"}
    )
    assert weights(fluorobayes.read(tmp_path / "a.tif")) == ["caution"]
    assert fluorobayes.read(tmp_path / "a.tif", alternating=1).notes == ()
    second = fluorobayes.read(tmp_path / "a.tif", alternating=2, channel=2)
    assert np.array_equal(second.frames, frames[1::2]) and second.exposure_s == 0.1
    assert fluorobayes.read(tmp_path / "a.tif", alternating=2).describe()["shape"] == [6, 2, 16, 24]


def test_spe(tmp_path):
    path = write_spe(tmp_path / "a.spe", MOVIE)
    assert np.array_equal(pixels(path), imageio.imread(path, plugin="SPE", index=...))
    assert np.array_equal(pixels(write_spe(path, MOVIE, stamp_bytes=16)), MOVIE)
    assert "cut short" in refusal(written(path, path.read_bytes()[:-900]))


def test_measured_camera_files(measured, tmp_path):
    import sif_parser

    path = measured("vendor_sif/test.sif")
    assert np.array_equal(pixels(path), sif_parser.np_open(str(path))[0])
    for length in (60, 2700, 9000):
        assert "cut short" in refusal(written(tmp_path / "a.sif", path.read_bytes()[:length]))
    path = measured("vendor_spe/spestack_test.spe")
    assert np.array_equal(pixels(path), imageio.imread(path, plugin="SPE", index=...))
    assert fluorobayes.read(measured("vendor_ndtiff")).channel_names == ("DAPI", "FITC")


def test_bare_arrays_keep_the_axes_of_their_programs(tmp_path):
    np.save(tmp_path / "a.npy", MOVIE)
    scipy.io.savemat(tmp_path / "a.mat", {"movie": MOVIE.transpose(1, 2, 0), "fps": 20})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/data"], file["dark"] = MOVIE, MOVIE[0]
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file["movie"] = MOVIE.transpose(0, 2, 1)
    zarr.save_array(tmp_path / "a.zarr", MOVIE)
    for path in tmp_path.iterdir():
        stack = fluorobayes.read(path)
        assert np.array_equal(stack.frames, MOVIE) and "12 frames of 16 rows" in stack.notes[0]
        assert np.array_equal(stack.frames[[7, 2, 3]], MOVIE[[7, 2, 3]])
    np.save(tmp_path / "b.npy", FIELDS)
    np.save(tmp_path / "c.npy", MOVIE[:, :12].T[:12].T.repeat(2, axis=2))
    assert "--axes" in refusal(tmp_path / "b.npy") and "--axes" in refusal(tmp_path / "c.npy")
    assert np.array_equal(pixels(tmp_path / "b.npy", axes="ctxy", channel=3), FIELDS[2].mT)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(tmp_path, version):
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="w", zarr_format=version)
    group.create_array("full", data=FIELDS.swapaxes(0, 1), chunks=(5, 2, 8, 24))
    units = {"t": "millisecond", "c": None, "y": "micrometer", "x": "micrometer"}
    level = {"path": "full", "coordinateTransformations": [{"scale": [30, 1, 0.107, 0.107]}]}
    image = {"axes": [{"name": a, "unit": u} for a, u in units.items()], "datasets": [level]}
    facts = {"multiscales": [image], "omero": {"channels": [{"label": n} for n in "abc"]}}
    group.attrs.update(facts if version == 2 else {"ome": facts})
    stack = fluorobayes.read(tmp_path / "a.ome.zarr", channel="b")
    assert np.array_equal(stack.frames, FIELDS[1])
    assert (stack.pixel_size_nm, stack.exposure_s) == (107, 0.03)
    assert [job.paths[0].name for job in jobs(tmp_path)] == ["a.ome.zarr"]


@pytest.mark.parametrize(
    ("name", "what"),
    [("a.ims", "Imaris"), ("a.sdt", "lifetime"), ("a.png", "display"), ("00spool.dat", "Andor")],
)
def test_other_formats_are_refused_for_what_they_are(tmp_path, name, what):
    assert what in refusal(written(tmp_path / name, bytes(99)))
