"""Every measured file of a kind, and one row of the accuracy page for many comparisons."""

import csv
from dataclasses import replace

import fluorobayes
from fluorobayes import InputError
from support import MEASURED, measured_file

# What some files do not state.
_READING = {
    "resi/single_sites_R3.hdf5": {"pixel_size_nm": 130},
    "pmhc/picasso_frame1.csv": {"pixel_size_nm": 160},
    "locpix/C15_EGFR647_EREG568_FOV4.parquet": {"channel": 0},
    "locan/Nanoimager_dstorm_data.csv": {"channel": 0},
    "nstorm/nikontestdata.bin.txt": {"channel": 647},
}


def every_file(kinds):
    """The name and the data of each measured file that opens as one of these kinds."""
    with measured_file("SOURCES.tsv").open(encoding="utf-8", newline="") as file:
        names = [row["file"] for row in csv.DictReader(file, delimiter="\t")]
    for name in names:
        try:
            data = fluorobayes.read(MEASURED / name, **_READING.get(name, {}))
        except InputError:
            continue
        if isinstance(data, kinds):
            yield name, data


def unless_refused(function, *arguments, **options):
    """What the function gives, or None if it refuses its input."""
    try:
        return function(*arguments, **options)
    except InputError:
        return None


def furthest(rows):
    """Of `Agreeing` rows, the one whose answers lie furthest apart, which says what it stands for.

    Those that call themselves unreliable are only counted. So this row holds if all of them do.
    """

    def apart(row):
        lower, upper = sorted((row.one, row.other), key=lambda e: e.value)
        reach = lower.high - lower.value + upper.value - upper.low
        return (upper.value - lower.value) / max(reach, 1e-300)

    for row in rows:
        print("   ", " | ".join(row.cells()))
    judged = [row for row in rows if row.trust != "unreliable"] or rows
    files, others = {row.file for row in judged}, {row.file for row in rows}
    among = f"the furthest apart of {len(judged)} pairs"
    among += f" from {len(files)} files" * (len(files) > 1)
    among += f"; unreliable files besides: {len(others - files)}" * (others != files)
    worst = max(judged, key=apart)
    return replace(worst, check=f"{worst.check} ({among})")
