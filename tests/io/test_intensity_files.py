"""Intensity traces as people save them."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import fluorobayes
from fluorobayes import io
from fluorobayes._catalogue import find_analysis
from fluorobayes.data import IntensityTraces, PhotonTrace
from fluorobayes.emitters import simulate_bleaching_traces

VALUES = simulate_bleaching_traces([1, 2, 3] * 8, frames=60, life_frames=15).values.round(2)
ROWS, COLUMNS = pd.DataFrame(VALUES), pd.DataFrame(VALUES.T).add_prefix("spot ")
PLACES = pd.DataFrame({"id": range(24), "x [nm]": VALUES[:, 0], "y [nm]": VALUES[:, 1]})
FIJI = pd.concat(
    [pd.DataFrame({f"Area{n}": 9, f"Mean{n}": v}) for n, v in enumerate(VALUES)], axis=1
)
LINES = ROWS.stack().rename_axis(["spot", "frame"]).rename("intensity")

FORMS = {
    "rows.txt": lambda path: np.savetxt(path, VALUES),
    "columns.csv": lambda path: np.savetxt(path, VALUES.T, delimiter=","),
    "pandas.csv": ROWS.to_csv,
    "pandas_columns.csv": ROWS.T.to_csv,
    "named_rows.csv": lambda path: COLUMNS.T.to_csv(path, header=False),
    "german.csv": lambda path: COLUMNS.to_csv(path, sep=";", decimal=",", index_label="Frame"),
    "quickpbsa.csv": lambda path: PLACES.join(ROWS).to_csv(path, index=False),
    "frames.csv": lambda path: PLACES.join(ROWS.add_prefix("frame_")).to_csv(path, index=False),
    "fiji.csv": lambda path: FIJI.to_csv(path, index_label=" "),
    "lines.csv": LINES.to_csv,
    "book.xlsx": lambda path: COLUMNS.to_excel(path, index_label="frame"),
    "matrix.mat": lambda path: savemat(path, {"traces": VALUES.T, "background": VALUES.T + 1}),
    "cells.mat": lambda path: savemat(path, {"traces": np.array([*VALUES, None], object)[:-1]}),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_traces_in_order(name, tmp_path):
    FORMS[name](tmp_path / name)
    assert fluorobayes.read(tmp_path / name).values == pytest.approx(VALUES)


def test_times_give_the_exposure_and_short_traces_end_in_gaps(tmp_path):
    table = COLUMNS.set_index(50 * np.arange(60))
    table.iloc[40:, 3] = np.nan
    table.to_csv(tmp_path / "timed.csv", index_label="Time (ms)")
    traces = fluorobayes.read(tmp_path / "timed.csv")
    assert traces.exposure_s == 0.05
    assert traces.values == pytest.approx(table.to_numpy().T, nan_ok=True)


TRIMER = VALUES[2].round()
TIMES = 0.1 * np.arange(60)


@pytest.mark.parametrize(
    "columns",
    [
        {"time (s)": TIMES, "intensity": abs(TRIMER)},
        {"Time [ms]": 1000 * TIMES, "counts": abs(TRIMER) // 40},
        {"time": TIMES, "intensity": abs(TRIMER)},
        {"frame": range(60), "value": abs(TRIMER)},
        {"Slice": range(1, 61), "Mean": VALUES[2]},
        {0: TIMES, 1: TRIMER},
        {0: abs(TRIMER) + 100},
        {0: VALUES[2]},
    ],
    ids=lambda columns: " ".join(map(str, columns)),
)
def test_one_trace_opens_for_steps(columns, tmp_path):
    pd.DataFrame(columns).to_csv(tmp_path / "one.csv", index=False, header=0 not in columns)
    assert fluorobayes.read(tmp_path / "one.csv").values[0] == pytest.approx(
        [*columns.values()][-1]
    )


def test_a_trace_of_whole_counts_serves_steps_and_fcs_whichever_it_opens_as(tmp_path):
    steps, fcs = (find_analysis(name).inputs[0] for name in ("steps", "fcs-curve"))
    for bin_s, kind in ((0.1, IntensityTraces), (1e-4, PhotonTrace)):
        columns = {"time (s)": bin_s * np.arange(60), "intensity": abs(TRIMER)}
        pd.DataFrame(columns).to_csv(path := tmp_path / f"{bin_s}.csv", index=False)
        assert isinstance(fluorobayes.read(path), kind)
        assert io.load_input(steps, [path]).values[0] == pytest.approx(abs(TRIMER))
        for given in (path, fluorobayes.read(path)):
            photons = io.load_input(fcs, [given])
            assert (photons.photons, photons.bin_s) == (abs(TRIMER).sum(), pytest.approx(bin_s))


def test_other_tables_are_refused_by_what_they_are(tmp_path):
    PLACES.to_csv(tmp_path / "places.csv")
    np.savetxt(tmp_path / "states.txt", VALUES > 300)
    for name, words in {"places.csv": "localizations", "states.txt": "only 0 and 1"}.items():
        with pytest.raises(fluorobayes.InputError, match=words):
            fluorobayes.analyze("steps", tmp_path / name)
