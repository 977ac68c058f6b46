"""The chances of bursts and pauses, against the hidden Markov model that they come from."""

import itertools

import numpy as np
import pytest

from fluorobayes.kinetics.model import on_shares
from fluorobayes.molecules.partition._kernels import ROW
from fluorobayes.molecules.partition._model import log_frames
from fluorobayes.molecules.sampler._blinking import Blinking, Traces, add_strays, stray_matrices
from support.kinetics import log_probability


def traces_of(frames):
    """One molecule that is seen in these frames."""
    opens = np.diff(frames, prepend=-1) > 1
    bursts = np.column_stack([frames[opens], frames[np.roll(opens, -1)]])
    return Traces(bursts, np.array([[0, len(bursts)]]))


def every_pattern(frame_count):
    return [np.flatnonzero(seen) + 1 for seen in itertools.product((0, 1), repeat=frame_count)][1:]


@pytest.mark.parametrize("frame_count", [63, 4096, 300_000])
def test_the_spells_of_a_molecule_give_nearly_the_hidden_markov_model_s_chance(frame_count):
    blinking = Blinking.vague(3, frame_count)
    rates = {"on_to_dark0": 0.4, "dark0_to_on": 0.2, "dark0_to_dark1": 0.1, "dark1_to_on": 0.02}
    rates |= {"dark1_to_dark2": 0.01, "dark2_to_on": 3 / frame_count, "on_to_bleached": 0.02}
    vector = np.array([*np.log([rates[name] for name in blinking.rates]), -0.8, 1.0, 0.0, -1.0])
    (model,) = blinking.models(vector)
    molecule, frame, share = on_shares(model, 60, frame_count, np.random.default_rng(0))
    is_seen, gaps = share > model.threshold_fraction, []
    log_seen = np.log1p(-np.exp(log_probability(frame[:0], frame_count, model)))
    for number in np.unique(molecule[is_seen]):
        frames = frame[is_seen & (molecule == number)]
        exact = log_probability(frames, frame_count, model) - log_seen
        gaps.append(blinking.likelihood_of(traces_of(frames))(vector) - exact)
    assert len(gaps) > 40
    # A molecule's log chance is about −50, and a split or a merge changes it by ten or so.
    assert abs(np.mean(gaps)) < 0.05 and np.abs(gaps).max() < 0.5


@pytest.mark.parametrize("technique", ["dstorm", "paint"])
def test_the_chances_of_all_patterns_add_up_to_one(technique):
    blinking = Blinking.vague(2, 9, technique).with_classes()
    vector = np.append(np.log([0.5, 0.3, 0.4, 0.15, 0.2][: len(blinking.rates)]), [0.0, 0.3, 0.5])
    vector = np.append(vector, [1.0, 0.8, -0.6])[: len(blinking.mean)]
    logs = [blinking.likelihood_of(traces_of(frames))(vector) for frames in every_pattern(9)]
    assert np.exp(logs).sum() == pytest.approx(1, abs=0.03)


def test_the_spells_of_strays_are_exact():
    blinking, matrices = Blinking.vague(1, 8), stray_matrices(0.6, 0.3)
    spells = blinking.tables(blinking.mean).spells
    add_strays(spells, 1, 0.6, 0.3)
    for frames in every_pattern(8):
        rows = np.zeros(len(frames), ROW)
        rows["frame"] = rows["last"] = frames
        exact = np.linalg.multi_dot(matrices[np.isin(np.arange(1, 9), frames).astype(int)])[0].sum()
        assert np.exp(log_frames(rows, spells[:, :, 1], 8)) == pytest.approx(exact)
