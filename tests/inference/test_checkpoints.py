"""A run that is cut off goes on to the very same answer."""

import io

import numpy as np
import pytest

from fluorobayes._catalogue import find_analysis
from fluorobayes.inference import _chains, _checkpoints, settings_from
from fluorobayes.inference._trees import read_tree, write_tree

SAMPLED = {
    "emitters": ("emitters", {"max_steps": 40, "frames": "1-2"}),
    # With a count, each block is sampled; without, `localize` fits it, and has its own test.
    "blocks": ("emitters", {"max_steps": 40, "frames": "1-3", "frames_per_block": 1, "count": 30}),
    "kinetics": ("kinetics", {"max_steps": 200, "dark_states": "1"}),
    "molecules": ("molecules", {"max_steps": 100}),
    "fret": ("fret-pattern", {"max_steps": 100}),
    "fcs": ("fcs-trajectory", {"max_steps": 100}),
}


class Killed(Exception):
    pass


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=pytest.mark.xdist_group(case.replace("blocks", "emitters")))
        for case in SAMPLED
    ],
)
def test_every_sampler_goes_on_after_a_kill(case, tmp_path, monkeypatch):
    analysis, options = find_analysis(SAMPLED[case][0]), SAMPLED[case][1]
    sample = analysis.sample()
    settings = settings_from(analysis.settings, {**sample.settings, **options})
    steps, step, keep = [], _chains._Chain.step, _checkpoints.Checkpoint.keep
    monkeypatch.setattr(_chains._Chain, "step", lambda *a: (steps.append(1), step(*a)))
    monkeypatch.setattr(_chains, "_ROUND_S", 0.0)

    def run():
        steps.clear()
        with _checkpoints.checkpoints(tmp_path / "kept", "a run"):
            *_, result = analysis.stream(sample.inputs, settings)
        return result, len(steps)

    whole, all_steps = run()

    def keep_and_die(checkpoint, state):
        if len(steps) > all_steps // 2 or isinstance(state[0], int):
            checkpoint._due = 0
            keep(checkpoint, state)
        if len(steps) > all_steps // 2:
            raise Killed

    with monkeypatch.context() as dying, pytest.raises(Killed):
        dying.setattr(_checkpoints.Checkpoint, "keep", keep_and_die)
        run()
    resumed, later_steps = run()
    assert later_steps <= all_steps // 2 and not (tmp_path / "kept").exists()
    assert resumed.headline == whole.headline
    np.testing.assert_equal(dict(resumed.draws), dict(whole.draws))


def test_a_damaged_or_foreign_checkpoint_is_passed_over(tmp_path):
    with _checkpoints.checkpoints(tmp_path / "kept", "one run"):
        checkpoint = _checkpoints.Checkpoint("loop")
        checkpoint._due = 0
        checkpoint.keep({"sum": np.arange(3), 2: (1.5, None)})
        np.testing.assert_equal(checkpoint.load(), {"sum": np.arange(3), 2: (1.5, None)})
        (path,) = (tmp_path / "kept").iterdir()
        path.write_bytes(path.read_bytes()[:100])
        assert checkpoint.load() is None


def test_only_our_own_classes_are_rebuilt():
    from support.benchmark import Case

    write_tree(file := io.BytesIO(), Case(None, {}, {}))
    file.seek(0)
    with pytest.raises(ValueError, match="not part of a checkpoint"):
        read_tree(file)


def test_a_state_whose_fields_have_changed_is_not_rebuilt(monkeypatch):
    from fluorobayes.figures import View

    write_tree(file := io.BytesIO(), View(0.0, 0.0, 1.0, 2, 3))
    file.seek(0)
    assert read_tree(file) == (0.0, 0.0, 1.0, 2, 3)
    monkeypatch.setattr(View, "_fields", View._fields[::-1])
    file.seek(0)
    with pytest.raises(ValueError, match="other fields"):
        read_tree(file)
