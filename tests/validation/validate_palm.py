"""Is `palm` right where the truth is known, and does it agree with itself on measured tables?"""

import fluorobayes
from fluorobayes.palm import simulate_palm
from support import measured_file
from support.molecules import MEASURED_TABLES, read_table
from support.palm import EXPOSURE_S, proteins_in, turned, two_dark_states, with_dim_proteins
from support.validation import Agreeing, Truthful, study

LAT = "jensen_mbc/Data_WTCentral1_1.csv"


def analyze(table, **options):
    return fluorobayes.analyze("palm", table, exposure_s=EXPOSURE_S, simulations=39, **options)


@study
def fresh_scenes():
    """Scenes on which no constant was chosen. Each table is counted whole, or in a region."""
    kinds = ("random", "clustered", "fibrous")
    scenes = {
        "250 proteins, any arrangement, 0 to 20 % noise": lambda seed: simulate_palm(
            proteins=250,
            field_nm=3000,
            arrangement=kinds[seed % 3],
            noise_share=seed % 5 / 20,
            seed=seed,
        ),
        "250 proteins with two dark states and a long tail": lambda seed: two_dark_states(
            250, seed, spread=1.0, clustered=seed % 2
        ),
    }
    scenes["the same, each missed in its own share of frames"] = lambda seed: with_dim_proteins(
        two_dark_states(250, seed, spread=1.0, clustered=seed % 2), seed
    )
    for scene, make in scenes.items():
        results, truths = [], []
        for seed in range(500, 530):
            table = make(seed)
            region = "-1000,-1000,1500,5000" if seed % 5 < 2 else None
            results.append(analyze(table, region=region))
            truths.append(proteins_in(table.take(table.x_nm < 1500) if region else table))
        yield Truthful.of(scene, "count", results, truths)


@study
def self_agreement():
    table = fluorobayes.read(measured_file(LAT))
    whole = analyze(table)
    halves = [analyze(table, region=box) for box in ("-9,-9,1500,3100", "1500,-9,3100,3100")]
    yield Agreeing.of(LAT, "count", "whole; halves added", whole, *halves)
    alone = analyze(table.take(table.x_nm < 1500))
    yield Agreeing.of(LAT, "count", "region; its localizations alone", halves[0], alone)
    yield Agreeing.of(
        LAT, "count", "as given; turned, another seed", whole, analyze(turned(table), seed=1)
    )


@study
def not_palm():
    """The measured tables of DNA-PAINT and dSTORM, which `palm` takes but does not describe."""
    for name in sorted(MEASURED_TABLES.keys() - {LAT}):
        table = read_table(name)
        one, other = analyze(table), analyze(turned(table), seed=1)
        yield Agreeing.of(name, "count", "as given; turned, another seed", one, other)
