"""`batch`, on small TIRF stacks."""

import errno
import json
import shutil
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import stats

import fluorobayes
from fluorobayes._catalogue import find_analysis
from fluorobayes.batch import Batch, _work, run_batch
from fluorobayes.batch._compare import difference
from fluorobayes.batch._jobs import plan
from fluorobayes.cli import main
from fluorobayes.emitters import simulate_stack
from fluorobayes.io.results._tiff_writer import write_tiff

pytestmark = pytest.mark.xdist_group("emitters")

PLACES = [[300, 300], [1100, 400], [400, 1100], [1200, 1200]]
QUICK = ["--max-steps", "40", "--offset", "0"]


def write_cell(path, count, seed):
    path.parent.mkdir(parents=True, exist_ok=True)
    stack = simulate_stack(PLACES[:count], shape=(16, 16), frames=5, seed=seed)
    write_tiff(path, stack.frames, 100.0)


def summary(out):
    return pd.read_csv(out / "summary.csv", keep_default_na=False).set_index("folder")


def hidden(out):
    return [path.name for path in out.rglob(".*") if "partial" in path.name or ".old" in path.name]


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    """Two conditions of two cells and a broken file, with the local cluster's results."""
    root = tmp_path_factory.mktemp("experiment")
    cells = {"control/a": 1, "control/b": 2, "drug/a": 4, "drug/c": 3}
    for seed, (name, count) in enumerate(cells.items()):
        write_cell(root / "cells" / f"{name}.tif", count, seed)
    (root / "cells" / "drug" / "broken.tif").write_bytes(b"no image")
    fluorobayes.analyze("emitters", root / "cells" / "drug" / "c.tif", max_steps=20)  # compiles
    assert main(["batch", "emitters", str(root / "cells"), "--out", str(root / "out"), *QUICK]) == 1
    return root


def test_each_input_has_a_row_and_a_bad_one_fails_alone(experiment):
    rows = summary(experiment / "out")
    assert list(rows.index) == ["control_a", "b", "drug_a", "", "c"]
    assert list(rows["status"]) == ["ok", "ok", "ok", "failed", "ok"]
    assert rows.loc["", "reason"].startswith("broken.tif: ")
    assert [float(n) for n in rows["count"] if n] == [1, 2, 4, 3]
    assert fluorobayes.read(experiment / "out" / "c" / "result.nc").estimates["count"].value == 3
    counts = pd.read_csv(experiment / "out" / "comparison.csv").iloc[0]
    assert list(counts[:5]) == ["count", "drug", "control", 2, 2] and counts["difference"] == 2
    assert (experiment / "out" / "plots" / "count.png").exists()


def test_running_again_skips_what_is_finished_and_redoes_what_changed(experiment, tmp_path):
    shutil.copytree(experiment, tmp_path, dirs_exist_ok=True)
    out, cells = tmp_path / "out", tmp_path / "cells"
    (out / "c" / "my notes.txt").write_text("keep")
    write_cell(cells / "drug" / "c.tif", 1, 9)
    (cells / "drug" / "broken.tif").unlink()
    batch = Batch("emitters", [cells], out, {"max_steps": "40", "offset": "0"})
    with closing(run_batch(batch)) as states:
        for state in states:  # noqa: B007
            for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
                for socket in process.net_connections("tcp") if process.is_running() else ():
                    assert socket.status != "LISTEN" or socket.laddr.ip == "127.0.0.1"
    assert (state.total, state.skipped, state.failures) == (4, 3, [])
    assert summary(out).loc["c", "count"] == 1 and (out / "c" / "my notes.txt").exists()
    assert hidden(out) == []
    with closing(run_batch(Batch("emitters", [cells], out, {"max_steps": "50"}))) as states:
        assert next(states).skipped == 0


def test_a_scheduler_gives_the_same_numbers_though_a_worker_and_the_batch_die(experiment, tmp_path):
    def start(*words):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen([sys.executable, "-m", *map(str, words)], **quiet))
        return started[-1]

    def until(condition):
        for _ in range(12_000):
            if condition():
                return
            time.sleep(0.05)
        pytest.fail("it never happened")

    started, card, out = [], tmp_path / "scheduler.json", tmp_path / "out"
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    try:
        start("dask", "scheduler", *local, "--port", "0", "--scheduler-file", card)
        until(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        alone = ["--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
        workers = [start("dask", "worker", address, *local, *alone) for _ in range(2)]
        backwards = sorted(map(str, experiment.glob("cells/*/*.tif")), reverse=True)
        words = ["batch", "emitters", *backwards, "--out", str(out), "--scheduler", address, *QUICK]
        batch = start("fluorobayes", *words)
        until(lambda: list(out.glob("[!.]*/result.nc")))
        finished = {path: path.stat().st_mtime_ns for path in out.glob("[!.]*/result.nc")}
        workers[0].kill()
        batch.kill()
        assert main(words) == 1
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert all(path.stat().st_mtime_ns == written for path, written in finished.items())
    pd.testing.assert_frame_equal(summary(out), summary(experiment / "out"))
    assert hidden(out) == []


def test_a_full_disk_keeps_the_old_result_and_leaves_no_part(experiment, tmp_path, monkeypatch):
    shutil.copytree(experiment / "out" / "c", tmp_path / "c")
    before = (tmp_path / "c" / "result.nc").read_bytes()
    batch = Batch("emitters", [experiment / "cells/drug/c.tif"], tmp_path, {"max_steps": 30})

    def fail(source, target):
        Path(target).write_bytes(b"half")
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(shutil, "copyfile", fail)
    assert "No space left" in _work.work(*plan(find_analysis("emitters"), batch))["reason"]
    assert (tmp_path / "c" / "result.nc").read_bytes() == before and hidden(tmp_path) == []


@pytest.mark.parametrize(
    ("group_by", "groups"),
    [
        ("auto", ["ko", "ko", "wt", "wt"]),
        (r"cell(\d)", ["1", "2", "1", "2"]),
        ("none", ["", "", "", ""]),
    ],
)
def test_fret_files_go_in_threes_and_names_give_groups(tmp_path, group_by, groups):
    for cell in ("wt_cell1", "wt_cell2", "ko_cell1", "ko_cell2"):
        for channel in ("AA", "DA", "DD"):
            (tmp_path / f"{cell}_{channel}.tif").touch()
    shared = {"calibration": [tmp_path / "result.nc"]}
    batch = Batch("fret-map", [tmp_path], tmp_path / "out", shared=shared, group_by=group_by)
    jobs = plan(find_analysis("fret-map"), batch)
    assert [job.group for job in jobs] == groups and jobs[0].folder.name == "ko_cell1"
    assert [path.stem[-2:] for path in jobs[0].paths] == ["DD", "DA", "AA"]
    assert len({job.seed for job in jobs}) == 4


def test_measured_fret_fields_show_d_above_e(measured, tmp_path):
    def files(groups):
        return sorted(map(str, measured("MESAFRET").glob(f"[{groups}]_*.tif")))

    controls = ["--donor-only", *files("B"), "--acceptor-only", *files("C")]
    assert main(["fret-calibration", *controls, "--out", str(tmp_path / "calibration")]) == 0
    calibration = ["--calibration", str(tmp_path / "calibration" / "result.nc")]
    assert (
        main(["batch", "fret-map", *files("DE"), *calibration, "--out", str(tmp_path / "all")]) == 0
    )
    row = pd.read_csv(tmp_path / "all" / "comparison.csv").iloc[0]
    assert list(row[:5]) == ["normalized_fret", "E", "D", 3, 3] and row["high"] < 0


def test_difference_is_welchs():
    a, b = np.array([3.0, 5, 4, 9]), np.array([1.0, 1.5, 2])
    expected, ours = stats.ttest_ind(a, b, equal_var=False).confidence_interval(), difference(a, b)
    assert (ours.low, ours.high) == pytest.approx(expected)
    assert np.isnan(difference(a, b[:1]).low)


def test_run_on_a_folder_from_the_dock(qtbot, viewer, experiment, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    from fluorobayes.gui._docking import open_dock
    from fluorobayes.gui.panel._batch import BatchDialog
    from support.gui import click, type_into, wait

    shutil.copytree(experiment / "cells", tmp_path / "cells")
    panel = open_dock(viewer, "TIRF emitters").panel
    type_into(qtbot, panel, "max_steps", "40")
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "cells"))
    click(qtbot, panel.folder_button)
    wait(qtbot, dialog := panel.findChild(BatchDialog))
    assert dialog.status.text().startswith("5 of 5 inputs done; 1 failed")
    assert dialog.answer.text().startswith("count: drug") and "broken" in dialog.failures.text()
    assert not dialog.picture.pixmap().isNull()
    qtbot.waitUntil(lambda: dialog.picture.height() >= dialog.picture.pixmap().height())
    dialog.close()
