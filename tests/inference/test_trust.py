"""What an answer is good for follows from its gravest warning, and is apart from convergence."""

import copy
import pickle
from dataclasses import replace

import pytest

import fluorobayes
from fluorobayes.inference import Concern, Result, caution, diagnose, fault, note, settings_from
from fluorobayes.kinetics.analyses import COUNT
from support.toy import TOY, ToySettings


@pytest.mark.parametrize(
    ("warnings", "converged", "trust"),
    [
        ([], True, "sound"),
        ([note("a")], True, "sound"),
        ([note("a")], False, "rough"),
        ([note("a"), "b"], True, "rough"),
        ([note("a"), caution("c"), fault("b")], True, "unreliable"),
    ],
)
def test_the_gravest_warning_decides_and_comes_first(warnings, converged, trust):
    result = Result(warnings=warnings, converged=converged, final=True)
    assert result.trust == trust and result.verdict.startswith(trust.capitalize())
    assert list(result.warnings[:1]) == warnings[-1:]
    assert result.convergence == ""  # no chain ran
    assert replace(result, final=False).trust != "sound"
    assert pickle.loads(pickle.dumps(result)).trust == copy.deepcopy(result).trust == trust


def test_the_diagnostics_are_those_of_the_stored_draws():
    sample = TOY.sample()
    *_, result = TOY.stream(sample.inputs, settings_from(ToySettings, sample.settings))
    assert result.diagnostics == {name: diagnose(draws) for name, draws in result.draws.items()}
    assert result.diagnostics and "agree" in result.convergence


@pytest.mark.xdist_group("kinetics")
def test_an_answer_is_no_better_than_the_result_that_it_rests_on():
    inputs = COUNT.sample().inputs
    kinetics = replace(inputs["kinetics"], warnings=[fault("Too few traces.")])
    result = fluorobayes.analyze("count", inputs["data"], kinetics=kinetics)
    assert result.trust == "unreliable" and result.warnings[0].detail == "Too few traces."
    aside = replace(kinetics, warnings=[Concern("Another state may bleach.", passes_on=False)])
    assert fluorobayes.analyze("count", inputs["data"], kinetics=aside).trust == "sound"
