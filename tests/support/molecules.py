"""Simulations and scores that the tests and the benchmark of `molecules` share."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import KDTree

import fluorobayes
from fluorobayes.data import Localizations, Source
from fluorobayes.kinetics.model._model import Model
from fluorobayes.kinetics.model._simulate import on_shares
from fluorobayes.molecules import simulate_localizations
from fluorobayes.molecules._simulate import RATES, rings
from support import measured_file

PAINT = {"on_to_dark0": 15.0, "dark0_to_on": 0.04}
PALM = {
    "on_to_dark0": 6.0,
    "dark0_to_on": 2.0,
    "dark1_to_on": 0.008,
    "on_to_bleached": 8.0,
}
MEASURED_TABLES = {
    "resi/single_sites_R3.hdf5": {},
    "resi/R1_apicked.hdf5": {},
    "qpainter/testfile_2.hdf5": {},
    "jensen_mbc/Data_WTCentral1_1.csv": {"technique": "palm"},
    "bagol/SMD_DNA-Origami_MPI.mat": {},
    "sieben/A647_COT_1200mW_10ms_tracks_Gap0.mat": {},
}

# Table 4.1 of Patel's thesis: rates, frames before the recording, molecules, and the field in µm.
STUDIES = {
    1: ({"dark0_to_on": 1, "on_to_dark0": 3.162}, 10, 7, [[1, 2.5], [7, 7]]),
    2: (
        {"dark0_to_dark1": 0.35, "dark0_to_on": 1, "dark1_to_on": 0.3, "on_to_dark0": 2.3},
        *(25, 8, [[3, 3], [8, 8]]),
    ),
    3: (
        {"dark0_to_dark1": 0.35, "dark0_to_on": 1, "dark1_to_dark2": 0.1, "dark1_to_on": 0.3}
        | {"dark2_to_on": 0.1, "on_to_dark0": 3.162},
        *(50, 6, [[2, 3], [8, 8]]),
    ),
}


def read_table(name):
    """One of the measured tables. That of single sites does not state its pixel size."""
    options = {"pixel_size_nm": 130} if "single_sites" in name else {}
    return fluorobayes.read(measured_file(name), **options)


def thesis_study(number, seed, frame_count=10_000):
    """The table and the true positions of a study, made as the thesis's appendix 4.B says."""
    rates, before, count, box = STUDIES[number]
    rng, box = np.random.default_rng([number, seed]), 1000.0 * np.array(box)
    positions = rng.uniform(*box, (count, 2))
    model = Model.from_rates(rates | {"on_to_bleached": 0.001}, 1 / 30, 0.1)
    molecule, frame, share = on_shares(model, count, frame_count + before, rng)
    seen, false = (share > 0.1) & (frame > before), rng.poisson(0.001 * frame_count)
    sd = 1e4 / np.sqrt(2000 * np.append(share[seen], rng.uniform(0.1, 1, false)))
    true = positions[molecule[seen]] + sd[: seen.sum(), None] * rng.standard_normal((seen.sum(), 2))
    x, y = np.vstack([true, rng.uniform(*box, (false, 2))]).T
    table = Localizations(
        x,
        y,
        np.append(frame[seen] - before, rng.integers(1, frame_count + 1, false)),
        sd,
        group=np.append(molecule[seen] + 1, np.zeros(false, int)),
        exposure_s=1 / 30,
        frame_count=frame_count,
        source=Source(f"study {number}"),
    )
    return table, positions


def simulated(positions, **options):
    """A table, and the positions of those molecules that it shows."""
    table = simulate_localizations(positions_nm=positions, **options)
    return table, positions[np.unique(table.group[table.group > 0]) - 1]


def dimers(count, seed, spacing_nm=400.0, **options):
    """Pairs 20 nm apart, seen about 25 times each at 8 to 14 nm, with 3 % clutter."""
    return simulated(rings(count, 2, 10.0, spacing_nm, seed), seed=seed, **options)


def slowly_bleaching(seed, spacing_nm=20.0):
    """30 pairs of dyes seen at 4 nm, of which most last to the end, as DNA-PAINT sites do."""
    rates = {"on_to_dark0": 30.0, "dark0_to_on": 0.17, "on_to_bleached": 0.9}
    options = {"rates": rates, "frame_count": 4000, "precision_nm": (3, 5), "seed": seed}
    table, truth = simulated(rings(30, 2, spacing_nm / 2, 400, seed), **options)
    return replace(table, group=None), truth


def measured_blinking(folder, copies, most_rows=np.inf, seed=0):
    """Lone molecules that blink as measured Alexa Fluor 647 did, with errors like measured ones."""
    traces = [np.flatnonzero(np.loadtxt(path)) + 1 for path in sorted(folder.glob("*by_frame.csv"))]
    traces = [trace for trace in traces if len(trace) <= most_rows]
    traces, rng = traces * copies, np.random.default_rng(seed)
    molecule = np.repeat(np.arange(len(traces)), [len(trace) for trace in traces])
    truth, sd = rings(len(traces), 1, 0, 400.0, seed), rng.uniform(8, 14, len(molecule))
    x, y = rng.normal(truth[molecule].T, sd)
    table = Localizations(x, y, np.concatenate(traces), sd, group=molecule + 1, frame_count=50_000)
    return with_real_errors(table, seed), truth


def places(points):
    return np.column_stack([points["x_nm"], points["y_nm"]])


def jaccard(found, truth, radius_nm=8.0):
    """Matched points over all points, under the largest one-to-one matching within the radius."""
    if not len(found):
        return 0.0
    near = KDTree(found).sparse_distance_matrix(KDTree(truth), radius_nm, output_type="coo_matrix")
    near.data[:] = 1
    matched = np.count_nonzero(maximum_bipartite_matching(near.tocsr()) >= 0)
    return matched / (len(found) + len(truth) - matched)


def with_rows(table, x_nm, y_nm, frames, sd_nm):
    """The table and some more rows, which belong to no molecule."""
    more = {"x_nm": x_nm, "y_nm": y_nm, "frame": frames, "sd_nm": sd_nm, "group": 0}
    more = {name: np.broadcast_to(values, len(frames)) for name, values in more.items()}
    return replace(table, **{name: np.append(getattr(table, name), v) for name, v in more.items()})


def with_real_errors(table, seed, scale=1.3, shared_nm=4.0, tail=0.05):
    """The table with errors like measured ones: understated, heavy-tailed, shared in bursts."""
    rng, order = np.random.default_rng(seed), np.lexsort((table.frame, table.group))
    burst = np.empty(len(table), int)
    burst[order] = np.cumsum(np.diff(table.frame[order], prepend=-1) != 1) - 1
    wide = np.sqrt(8) * table.sd_nm * (rng.random(len(table)) < tail)
    x, y = rng.normal(0, shared_nm, (2, len(table)))[:, burst] + rng.normal(
        0, wide, (2, len(table))
    )
    return replace(table, x_nm=table.x_nm + x, y_nm=table.y_nm + y, sd_nm=table.sd_nm / scale)


def complexes(shares, count, seed, spacing_nm=18.0, labelled=0.7, per_um2=5.0, **options):
    """A table of regular polygons strewn at random, with these shares of 1, 2, … corners.

    Also returns the molecules seen, and the shares that were drawn. The density is of labels.
    """
    rng = np.random.default_rng([seed, 7])
    sizes = rng.choice(len(shares), count, p=shares) + 1
    side_nm = 1000 * np.sqrt(labelled * sizes.sum() / per_um2)
    centres = rng.uniform(0, side_nm, (count, 2))
    sites = np.repeat(centres, sizes, axis=0) + corner_offsets(sizes, spacing_nm, rng)
    table, truth = simulated(sites[rng.random(len(sites)) < labelled], seed=seed, **options)
    return replace(table, group=None), truth, np.bincount(sizes, minlength=5)[1:] / count


def mixture(seed):
    """300 complexes, of which a fifth, a half or four fifths are dimers."""
    share = (0.2, 0.5, 0.8)[seed % 3]
    return complexes([1 - share, share], 300, seed)


def corner_offsets(sizes, side_nm, rng):
    """The corners of polygons of these sizes about their centres, each turned at random."""
    size = np.repeat(sizes, sizes)
    corner = np.arange(len(size)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    angle = 2 * np.pi * (np.repeat(rng.random(len(sizes)), sizes) + corner / size)
    radius = (size > 1) * side_nm / 2 / np.sin(np.pi / np.maximum(size, 2))
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def with_varied_on_times(positions, seed, factor=2.0):
    """Dyes in three equal sets, whose On times differ by a factor; and the molecules seen."""
    kinds = np.random.default_rng([seed, 8]).integers(3, size=len(positions))
    tables, truths = [], []
    for kind in range(3):
        faster = {k: v * factor ** (kind - 1) for k, v in RATES.items() if k.startswith("on_")}
        table, truth = simulated(
            positions[kinds == kind], rates=RATES | faster, seed=3 * seed + kind
        )
        tables.append(table.columns())
        truths.append(truth)
    columns = {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
    return replace(table, **columns | {"group": None}), np.vstack(truths)


def spliced_sites(path, corners, count, scatters, seed):
    """Measured single DNA-PAINT sites, each turned and shifted in time, set into `count` polygons.

    Their sides are so many `scatters`, the deviation of a site's localizations along one axis.
    """
    sites, rng = fluorobayes.read(path, pixel_size_nm=130), np.random.default_rng(seed)
    taken = [sites.take(sites.group == g) for g in rng.permutation(np.unique(sites.group))]
    side_nm = scatters * np.median([np.sqrt((s.x_nm.var() + s.y_nm.var()) / 2) for s in taken])
    truth = np.repeat(rings(count, 1, 0, 400.0, seed), corners, axis=0)
    truth += corner_offsets(np.full(count, corners), side_nm, rng)
    columns, frame_count = [], sites.frame.max()
    for site, (x, y) in zip(taken, truth, strict=False):
        spots = site.x_nm + 1j * site.y_nm
        spots = (spots - spots.mean()) * np.exp(2j * np.pi * rng.random()) + x + 1j * y
        frames = (site.frame + rng.integers(frame_count)) % frame_count + 1
        columns.append([spots.real, spots.imag, frames, site.sd_nm])
    return Localizations(*np.hstack(columns)), truth
