"""A batch whose workers die. The jobs are stand-ins, which do what their file says."""

import contextlib
import logging
import os
import time

import pandas as pd
import pytest
from distributed import LocalCluster

from fluorobayes import InputError
from fluorobayes._catalogue import find_analysis
from fluorobayes.batch import Batch, _cluster, run_batch
from fluorobayes.batch._compare import write_comparison
from fluorobayes.batch._jobs import plan
from fluorobayes.batch._summary import write_summary


def batch_of(tmp_path, monkeypatch, deeds, **options):
    def work(job):  # it is defined here so that it is sent to the workers whole
        deed = job.paths[0].read_text()
        if deed == "die once":
            job.paths[0].write_text("live")
        if deed.startswith("die"):
            os._exit(1)
        hoard = []
        while deed == "hoard" and len(hoard) < 100:
            hoard.append(b"x" * 2**24)
            time.sleep(0.02)
        return {"trust": "sound"}

    monkeypatch.setattr(_cluster, "work", work)
    for number, deed in enumerate(deeds):
        (tmp_path / f"{number}.tif").write_text(deed)
    return Batch("emitters", [tmp_path], tmp_path / "out", **options)


def finish(batch):
    with contextlib.closing(run_batch(batch)) as states:
        return list(states)[-1]


def test_only_the_input_that_kills_its_worker_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "_free_bytes", lambda: 400 * 2**20)
    monkeypatch.setattr(_cluster, "_WORKER_BYTES", 300 * 2**20)
    state = finish(batch_of(tmp_path, monkeypatch, ["hoard", "live", "die once", "live"]))
    assert state.final and len(state.done) == 4
    assert [reason[:24] for reason in state.failures] == ["0.tif: Its worker died, "]


def test_the_death_of_the_last_worker_is_an_error_that_keeps_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "_PATIENCE_S", 0.5)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    local |= {"worker_dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with LocalCluster(
        1, 1, processes=False, protocol="tcp://", local_directory=tmp_path / ".dask", **local
    ) as cluster:
        batch = batch_of(tmp_path, monkeypatch, ["live"] * 40, scheduler=cluster.scheduler_address)
        monkeypatch.setattr(_cluster, "work", lambda job: time.sleep(0.2) or {"trust": "sound"})
        with pytest.raises(InputError, match="no worker left"):
            for state in run_batch(batch):
                if state.done:
                    cluster.scale(0)
    assert 0 < len(pd.read_csv(tmp_path / "out" / "summary.csv")) == len(state.done) < 40


def test_unreliable_inputs_are_marked_and_not_compared(tmp_path):
    for name in ("a_1", "a_2", "a_3", "b_1", "b_2"):
        (tmp_path / f"{name}.tif").touch()
    jobs = plan(find_analysis("emitters"), Batch("emitters", [tmp_path], tmp_path))
    trusts = ["sound", "rough", "unreliable", "sound", "sound"]
    done = [
        (job, {"trust": trust, "estimates": {"count": {"value": value, "unit": ""}}})
        for job, trust, value in zip(jobs, trusts, [1, 3, 900, 6, 8], strict=True)
    ]
    write_summary(tmp_path, done)
    assert list(pd.read_csv(tmp_path / "summary.csv")["trust"]) == trusts
    assert write_comparison(tmp_path, done)[-1].startswith("Unreliable answers (1 of 5)")
    row = pd.read_csv(tmp_path / "comparison.csv").iloc[0]
    assert (row["n_reference"], row["difference"]) == (2, 5)
