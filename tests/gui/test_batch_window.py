"""The batch window tells how far each answer can be trusted."""

from types import SimpleNamespace

from fluorobayes.batch import Batch, BatchState
from fluorobayes.gui.panel import _batch
from support.gui import click, wait


def test_each_doubtful_input_gets_a_line_the_worst_first(qtbot, tmp_path, monkeypatch):
    outcomes = {
        "a": {"trust": "sound"},
        "b": {"trust": "rough", "warnings": ["It is dim."]},
        "c": {"trust": "unreliable", "warnings": ["It drifts.", "It is dim."]},
    }
    done = [(SimpleNamespace(group="", folder=tmp_path / n), o) for n, o in outcomes.items()]
    monkeypatch.setattr(_batch, "_states", lambda *_: iter([BatchState(3, done, 0, True)]))
    qtbot.addWidget(dialog := _batch.BatchDialog(None, Batch("palm", [tmp_path], tmp_path, {}, {})))
    wait(qtbot, dialog)
    assert dialog.trust.text() == "Answers: 1 sound, 1 rough, 1 unreliable."
    assert dialog.warnings.text() == "c is unreliable: It drifts.\nb is rough: It is dim."
    click(qtbot, dialog.warnings.lines[0])
    assert dialog.warnings.lines[0].text().endswith("It is dim.")
