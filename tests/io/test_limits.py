"""Absurd headers and huge files, under a cap on memory and time; and files that carry code."""

import gzip
import json
import pickle
import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import tifffile
import zarr

import fluorobayes
from support.formats import movie, refusal, write_spe, written

CAPPED = """
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
import fluorobayes
said = {}
for name in sys.argv[1:]:
    try:
        item = fluorobayes.read(name)
        said[pathlib.Path(name).name] = [item.shape, int(item.frames[-1].max())]
    except fluorobayes.InputError as error:
        said[pathlib.Path(name).name] = str(error)
print(json.dumps(said))
"""


def _described(path, description):
    tifffile.imwrite(path, movie(8, 8), description=description, metadata=None)
    return path


def _arrays(stem, shape, chunks):
    """Arrays of zeros that take no room on the disk."""
    paths = [stem.with_suffix(suffix) for suffix in (".zarr", ".h5", ".npy")]
    zarr.create_array(paths[0], shape=shape, chunks=chunks, dtype="u2")
    with h5py.File(paths[1], "w") as file:
        file.create_dataset("movie", shape, "u2", chunks=(1, *shape[1:]))
    np.lib.format.open_memmap(paths[2], "w+", "u2", shape)
    return paths


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files and a cap on memory")
def test_huge_and_absurd_files_under_a_cap(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    huge = tmp_path / "20gb.tif"
    tifffile.imwrite(
        huge,
        movie(512, 512),
        description="ImageJ=1.53\nimages=40000\nframes=40000\n",
        metadata=None,
    )
    with huge.open("r+b") as file:
        file.truncate(huge.stat().st_size + 39_999 * 512 * 512 * 2)
    wide = _described(tmp_path / "wide.tif", "")
    with tifffile.TiffFile(wide, mode="r+b") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages.first.tags[tag].overwrite(2_000_000_000)
    ome = tifffile.OmeXml()
    ome.addimage("uint16", (8, 8), (1, 1, 1, 8, 8, 1), axes="YX")
    with h5py.File(tmp_path / "locs.hdf5", "w") as file:
        file.create_dataset("locs", (10**12,), [("x", "f4"), ("y", "f4")], chunks=(1024,))
    with h5py.File(tmp_path / "array.mat", "w", userblock_size=512) as file:
        file.create_dataset("a", (10**6, 10**6), "f8", chunks=(16, 16))
    written(tmp_path / "m.yaml", "Width: 1000000000\nHeight: 1000000000\nData Type: uint16")
    absurd = [
        wide,
        tmp_path / "locs.hdf5",
        tmp_path / "array.mat",
        written(tmp_path / "m.raw", struct.pack("<4H", 1, 2, 3, 4)),
        written(tmp_path / "frame.csv", "x_nm,y_nm,frame\n1,2,1\n3,4,1000000000000\n"),
        _described(tmp_path / "imagej.tif", f"ImageJ=1.53\nimages={10**12}\nframes={10**12}\n"),
        _described(tmp_path / "shaped.tif", json.dumps({"shape": [10**12, 8, 8]})),
        _described(tmp_path / "ome.tif", ome.tostring().replace('SizeT="1"', f'SizeT="{10**12}"')),
    ]
    arrays = _arrays(tmp_path / "20gb", (40_000, 512, 512), (1, 512, 512))
    absurd += _arrays(tmp_path / "long", (10**9, 8, 8), (1, 8, 8))
    absurd += _arrays(tmp_path / "chunk", (10**6, 512, 512), (10**6, 512, 512))[:1]
    spe = bytearray(write_spe(tmp_path / "a.spe", movie(2, 8, 8)).read_bytes())
    struct.pack_into("<i", spe, 1446, 2**31 - 1)
    absurd.append(written(tmp_path / "a.spe", bytes(spe)))
    absurd.append(written(tmp_path / "a.sif", "Andor Technology Multi-Channel File\n65538 1\n65"))
    absurd.append(written(tmp_path / "line.csv.gz", gzip.compress(b"1" * 2**27, 1)))
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, huge, *arrays, *absurd],
        capture_output=True,
        check=True,
        text=True,
    )
    said = json.loads(done.stdout)
    for path in (huge, *arrays):
        assert said.pop(path.name) == [[40_000, 512, 512], 0]
    for message in said.values():
        assert any(cause in message for cause in ("limit", "cut short", "100,000,000", "64 MB")), (
            message
        )


class _Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled_or_evaluated(tmp_path):
    mark = tmp_path / "ran"
    for suffix in (".npy", ".pkl", ".mat", ".h5", ".dat"):
        refusal(written(tmp_path / f"p{suffix}", pickle.dumps(_Touch(mark))))
    np.save(tmp_path / "o.npy", np.array([_Touch(mark)]))
    assert "Python objects" in refusal(tmp_path / "o.npy")
    zarr.create_array(store := tmp_path / "p.zarr", shape=(8, 8), dtype="u2", zarr_format=2)
    described = json.loads((store / ".zarray").read_text()) | {"compressor": {"id": "pickle"}}
    written(store / ".zarray", json.dumps(described))
    written(store / "0.0", pickle.dumps(_Touch(mark)))
    assert "pickle" in refusal(store)
    with h5py.File(tmp_path / "t.hdf5", "w") as file:
        file["locs"] = np.ones(3, [(name, "f4") for name in ("x", "y", "lpx", "lpy")])
        file["locs"].attrs["info"] = np.void(pickle.dumps(_Touch(mark), 0))
    written(tmp_path / "t.yaml", f"Pixelsize: 100\nA: !!python/object/apply:open ['{mark}', w]")
    assert fluorobayes.read(tmp_path / "t.hdf5").pixel_size_nm == 100
    assert not mark.exists()


def test_hdf5_that_points_to_another_file_is_not_followed(tmp_path):
    other = written(tmp_path / "other.bin", bytes(80))
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file.create_dataset("locs", (10,), [("x", "f4"), ("y", "f4")], external=[(other, 0, 80)])
    assert "other files" in refusal(tmp_path / "t.h5")
