"""A result with every kind of part, for the viewer and the figures."""

import numpy as np

from fluorobayes.data import Localizations, Source
from fluorobayes.figures import Density
from fluorobayes.inference import (
    Estimate,
    Map,
    Plot,
    Provenance,
    Result,
    Series,
    Table,
    caution,
    fault,
    note,
)

# Two sites 4 nm apart and a far one, in a field whose map has pixels of 20 nm.
SITES = np.array([[5002.0, 3000.0], [5006.0, 3000.0], [1000.0, 7000.0]])
SITE_SD_NM = 0.25


def site_table(rows=300, deep=False):
    rng = np.random.default_rng(0)
    x, y = (np.repeat(SITES, rows // 3, axis=0) + rng.normal(0, 2, (rows, 2))).T
    z = rng.normal(0, 50, rows) if deep else None
    frames, sd = np.arange(rows) + 1, np.full(rows, 2.0)
    return Localizations(x, y, frames, sd, z, source=Source("sites.csv"))


def site_result():
    counts = np.histogram2d(*SITES.T[::-1], bins=400, range=[(0, 8000)] * 2)[0]
    points = {"x_nm": SITES[:, 0], "y_nm": SITES[:, 1], "sd_nm": np.full(3, SITE_SD_NM)}
    link = {"x_nm": [5002.0], "y_nm": [3000.0], "to_x_nm": [5006.0], "to_y_nm": [3000.0]}
    line = [Series([0.5, 1, 2], [1, 2, 4])]
    bars = [Series([3], [1.0], kind="bars")]
    data = Density.of_table(site_table()).picture
    return Result(
        analysis="molecules",
        headline="3 sites.",
        estimates={"count": Estimate(3, 3, 3)},
        maps={
            "data": Map(
                data.values, "the data", data.unit, data.pixel_size_nm, data.origin_nm, "gray"
            ),
            "density": Map(counts / 0.02**2, "site density", "per µm²", 20.0, style="heat"),
            "course": Map(np.ones((3, 4, 4)), "course", "", 2000.0, visible=False),
        },
        tables={"points": Table(points, "sites"), "links": Table(link, "links", visible=False)},
        plots={
            "walk": Plot("Walk", "step", "count", line, role="trace"),
            "extra": Plot("Extra", "x", "y", line),
            "misfit": Plot("Misfit", "x", "y", line, role="fit", caption="Dots follow the line."),
            "count": Plot("How many", "sites", "probability", bars, role="answer"),
        },
        warnings=[
            note("A <b>note</b>."),
            caution("A caution that is long. " * 6, "Its reason."),
            fault("The fault (--flag).", "Its cause."),
        ],
        converged=True,
        final=True,
        provenance=Provenance(inputs={"data": Source("sites.csv")}),
    )


def moments(picture):
    """The total (a map per µm²), the centre and the widths of what a map holds, as x and y."""
    y, x = (np.indices(picture.values.shape) + 0.5) * picture.pixel_size_nm
    places = np.column_stack([x.ravel(), y.ravel()]) + picture.origin_nm
    weights = picture.values.ravel().astype(float)
    centre = np.average(places, axis=0, weights=weights)
    sd = np.sqrt(np.average((places - centre) ** 2, axis=0, weights=weights))
    return weights.sum() * (picture.pixel_size_nm / 1000) ** 2, centre, sd
