"""The measured images that the TIRF analyses take, and how an answer is checked against itself."""

from dataclasses import replace

import numpy as np

import fluorobayes
from fluorobayes.data import Stack
from fluorobayes.inference import Estimate
from support import measured_file
from support.validation import Agreeing

PMHC = "pmhc/pmhc_af647.tif"
NUCLEOSOMES = "nucleosomes/bleaching_128px.tif"
STORM = "storm_analysis/sample.dax"
PAINT = "picasso_workflow/3C_30px_1kframes_shifted_MMStack_Pos0.ome.raw"
NEUTROPHILS = "vendor_OMETIFF/170918_tn_neutrophil_migration_wave.ome.tif"
SINGLE_DYES = (PMHC, NUCLEOSOMES, STORM, PAINT, "locan/images.tif")
# Cells, large beads and empty fields: one file of each series.
OTHER_IMAGES = (
    "MESAFRET/D_1_DD.tif",
    "seFRET/Specimen_DmDx_17AA+CFP_ch00.tif",
    "bstore/Cos7_A647_WF1_MMStack_Pos0.ome.tif",
    NEUTROPHILS,
    "vendor_OMETIFF/181003_multi_pos_time_course_1_MMStack.ome.tif",
    "vendor_aicspylibczi/CD_s_1_t_3_c_2_z_5.czi",
    "vendor_aicspylibczi/s_1_t_1_c_1_z_1.czi",
    "vendor_arcadia_nd2/example-multichannel.nd2",
    "vendor_arcadia_nd2/example-timelapse.nd2",
    "vendor_readlif/LeicaLASX_wavelength-sweep_example.lif",
    "vendor_readlif/xz-example.lif",
    "vendor_sif/test.sif",
    "vendor_spe/spestack_test.spe",
)


def measured_movie(name, frames=10**6, side=10**6):
    """The middle of a file's first frames, with pixels of 160 nm where it states none."""
    if name == PAINT:
        stack = Stack(np.fromfile(measured_file(name), ">u2").reshape(-1, 30, 30))
    else:
        stack = fluorobayes.read(measured_file(name)).split_channels()[0][1]
    crop = [slice(max(0, (n - side) // 2), (n + side) // 2) for n in stack.shape[1:]]
    chunks = stack.chunks(range(min(frames, stack.shape[0])), *crop)
    return Stack(np.concatenate(list(chunks)), stack.pixel_size_nm or 160.0)


def agreement(name, stack, run, *, halves_axis=1):
    """The count of a movie, beside that of a region, of its halves, another seed and a turn."""
    whole, (frames, height, width) = run(stack), stack.shape
    name = f"{name.split('_MMStack')[0]}, {frames}×{height}×{width}"
    turned = replace(stack, frames=np.rot90(stack.frames, axes=(1, 2)).copy())
    yield Agreeing.of(name, "count", "as it is; turned", whole, run(turned))
    if whole.trust == "unreliable":
        return
    yield Agreeing.of(name, "count", "seed 0; seed 1", whole, run(stack, seed=1))
    halves = [run(replace(stack, frames=h)) for h in np.array_split(stack.frames, 2, halves_axis)]
    yield Agreeing.of(name, "count", "whole; halves cut out and added", whole, *halves)
    box = stack.pixel_size_nm * np.array([0, 0, width // 2, height * 3 // 4])
    table = whole.tables["points" if "points" in whole.tables else "spots"]
    inside = (table["x_nm"] < box[2]) & (table["y_nm"] < box[3])
    held = np.sum(inside * table.columns.get("counted_dyes", 1))
    there = replace(whole, estimates={"count": Estimate(held, held, held)})
    region = run(stack, region=",".join(map(str, box)))
    yield Agreeing.of(name, "count", "the whole's points in a region; region", there, region)


def worst(rows):
    """The one row that stands for all checks of a file: the gravest, and then the widest apart."""

    def gap(row):
        below, above = sorted((row.one, row.other), key=lambda estimate: estimate.value)
        reach = below.high - below.value + above.value - above.low
        return not row.holds, not row.agree, (above.value - below.value) / (reach + 1e-9)

    rows = list(rows)
    for row in rows:
        print("   ", " | ".join(row.cells()[1:]), flush=True)
    row = max(rows, key=gap)
    return replace(row, check=f"worst of {len(rows)}: {row.check}") if len(rows) > 1 else row
