"""Reading on/off traces."""

import numpy as np
import pytest
from scipy.io import savemat

import fluorobayes
from fluorobayes.data import InputError
from fluorobayes.io import _traces
from fluorobayes.kinetics import simulate_traces


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(("molecules", "frames"), [(1, 400), (12, 400), (400, 150)])
@pytest.mark.parametrize("suffix", [".csv", ".txt", ".mat"])
def test_a_matrix_either_way_round(tmp_path, suffix, molecules, frames, turned):
    values = simulate_traces(molecules=molecules, frame_count=frames).matrix()
    path, stored = tmp_path / f"traces{suffix}", values.T if turned else values
    if suffix == ".mat":
        savemat(path, {"traces": stored, "fps": 50})
    else:
        np.savetxt(path, stored, "%d", "," if suffix == ".csv" else " ")
    np.testing.assert_array_equal(fluorobayes.read(path).matrix(), values)


def test_a_time_column_gives_the_exposure(tmp_path):
    values = simulate_traces(molecules=2, frame_count=200).matrix()
    rows = np.column_stack([np.arange(200), 20 * np.arange(200), values.T])
    np.savetxt(tmp_path / "t.csv", rows, "%d", ",", header="frame,time (ms),a,b", comments="")
    traces = fluorobayes.read(tmp_path / "t.csv")
    assert traces.exposure_s == 0.02
    np.testing.assert_array_equal(traces.matrix(), values)
    rows = np.delete(rows, 150, axis=0)
    np.savetxt(tmp_path / "t.csv", rows, "%d", ",", header="frame,time (ms),a,b", comments="")
    with pytest.raises(InputError, match="do not rise evenly"):
        fluorobayes.read(tmp_path / "t.csv")


def test_traces_of_unequal_length(tmp_path):
    one, other = np.tile([0.0, 1, 1], 5), np.tile([1.0, 0], 15)
    savemat(tmp_path / "cells.mat", {"c": np.array([one, other], dtype=object)})
    savemat(tmp_path / "padded.mat", {"m": [np.append(one, np.full(15, np.nan)), other]})
    for name in ("cells.mat", "padded.mat"):
        traces = fluorobayes.read(tmp_path / name)
        assert list(traces.frame_counts) == [15, 30] and list(traces.totals()) == [10, 15]


@pytest.mark.parametrize("value", [2, -1, 0.5])
def test_other_values_are_named(tmp_path, value):
    values = simulate_traces(molecules=4, frame_count=300).matrix().astype(float)
    values[2, 6] = value
    np.savetxt(tmp_path / "t.csv", values, "%g", ",")
    with pytest.raises(InputError, match=f"t.csv: Trace 3 has the value {value} in frame 7"):
        fluorobayes.analyze("kinetics", tmp_path / "t.csv", exposure_s=0.02)


def test_a_table_is_not_claimed(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,frame\n" + "0,1,1\n" * 20)
    np.savetxt(tmp_path / "b.txt", np.random.default_rng(0).uniform(0, 999, (30, 3)))
    savemat(tmp_path / "c.mat", {"locs": np.arange(300.0).reshape(100, 3), "good": np.ones(100)})
    assert not any(_traces.recognises(path) for path in tmp_path.iterdir())


def test_a_column_of_state_numbers_is_not_taken_for_photons(tmp_path):
    np.savetxt(tmp_path / "t.csv", np.tile([1, 2, 2, 0], 100), "%d")
    with pytest.raises(InputError, match="the value 2 in frame 2"):
        fluorobayes.analyze("kinetics", tmp_path / "t.csv", exposure_s=0.02)
