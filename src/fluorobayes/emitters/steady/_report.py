"""From fits and draws to a `Result`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from fluorobayes.data import counted, noun_for
from fluorobayes.emitters._spots import peaks, robust_sd
from fluorobayes.emitters.steady import _checks as checks
from fluorobayes.emitters.steady._field import Field
from fluorobayes.emitters.steady._published import PublishedSampler
from fluorobayes.emitters.steady._sampler import EmitterSampler, heatmap_zoom, tally_state
from fluorobayes.inference import (
    Chains,
    Estimate,
    Map,
    Plot,
    Result,
    Series,
    Table,
    consensus_points,
    note,
)

_ESTIMATES = {
    "count": ("", "Emitters"),
    "gain": ("counts/photon", "Gain"),
    "offset": ("counts", "Offset"),
    "brightness": ("photons/frame", "Brightness"),
    "background": ("photons/pixel/frame", "Background"),
    "psf_sigma": ("nm", "PSF width"),
}
_LIVE_SNAPSHOTS = 12
_CLOUD_POINTS = 200_000
_SURE = 0.9
_PINNED = 0.5  # a depth is reported if its sd is under this share of the prior's


def first_look(field: Field, image: np.ndarray) -> Result:
    """The spots that stand out in an image, shown while the rest is read."""
    image = np.nan_to_num(image.astype(float), posinf=0, neginf=0)
    spots = ndimage.gaussian_filter(image, 1.0) - ndimage.gaussian_filter(image, 3.0)
    down, across = peaks(spots, 6 * robust_sd(spots))
    return preview(field, image, np.column_stack([across, down]) + 0.5)


def preview(field: Field, image: np.ndarray, places: np.ndarray) -> Result:
    """Positions that have no uncertainty yet."""
    places = places[field.holds(places[:, 0], places[:, 1]), :2]
    totals: dict[str, np.ndarray] = {}
    tally_state(field, totals, places)
    x, y = (places * field.pixel_size_nm + field.origin_nm).T
    unknown = np.full(len(x), np.nan)
    columns = {"x_nm": x, "y_nm": y, "sd_nm": unknown, "probability": unknown}
    return Result(
        maps={"image": mean_map(field, image), "positions": heatmap(field, totals["positions"])},
        tables={"points": Table(columns, "emitters")},
    )


def mean_map(field: Field, image: np.ndarray) -> Map:
    """The image that was fitted."""
    return field.map(image, "mean image", "counts", style="gray")


def heatmap(field: Field, counts: np.ndarray) -> Map:
    """The expected number of emitters per area, blurred by one of its own pixels."""
    area = (field.pixel_size_nm / heatmap_zoom(field) / 1000) ** 2
    density = ndimage.gaussian_filter(counts, 1.0, mode="constant", truncate=3) / area
    return field.map(density, "position probability", "emitters/µm²", style="heat")


def points_of(field: Field, snapshots: Sequence[np.ndarray], sigma: float, gain: float) -> dict:
    """The columns of the most probable set of points, with depth only where it is pinned."""
    size, end = field.pixel_size_nm, np.array(field.counted.shape[::-1]) + 1.5
    near = [s[((s[:, :2] > -1.5) & (s[:, :2] < end)).all(axis=1)] for s in snapshots]
    mean, sd, probability = consensus_points(
        [s * (size, size, 1, 1) for s in near], 1.5 * sigma * size
    )
    keep = np.flatnonzero(field.holds(mean[:, 0] / size, mean[:, 1] / size))
    keep = keep[np.argsort(mean[keep, 1], kind="stable")]
    mean, sd = mean[keep], sd[keep]
    columns = {
        "x_nm": mean[:, 0] + field.origin_nm[0],
        "y_nm": mean[:, 1] + field.origin_nm[1],
        "sd_nm": np.sqrt((sd[:, :2] ** 2).mean(axis=1)),
        "probability": probability[keep],
        "photons": mean[:, 2] / gain,
    }
    if field.settings.max_depth_nm > 0:
        pinned = sd[:, 3] < _PINNED * field.settings.max_depth_nm / math.sqrt(12)
        columns["z_nm"], columns["sd_z_nm"] = np.where(pinned, (mean[:, 3], sd[:, 3]), np.nan)
    return columns


def cloud_of(field: Field, snapshots: Sequence[np.ndarray], points: Mapping) -> np.ndarray:
    """The heatmap at any zoom: the x, y, sd and weight of the emitters of some draws.

    Each is blurred by a share of the nearest point's precision, as Scott's rule has it.
    """
    snapshots = snapshots[:: sum(map(len, snapshots)) // _CLOUD_POINTS + 1]
    places = np.concatenate(snapshots)[:, :2]
    places = places[field.holds(*places.T)] * field.pixel_size_nm + field.origin_nm
    sd = np.full(len(places), field.pixel_size_nm / 2)
    if len(points["sd_nm"]):
        nearest = cKDTree(np.column_stack([points["x_nm"], points["y_nm"]])).query(places)[1]
        sd = points["sd_nm"][nearest]
    count = len(snapshots)
    columns = [places, sd * count ** (-1 / 6), np.full(len(places), 1 / count)]
    return np.column_stack(columns).astype(np.float32)


def estimates_of(draws: Mapping[str, np.ndarray]) -> dict[str, Estimate]:
    """The estimates, with none for the emitters' properties if there are no emitters."""
    estimates = {
        name: Estimate.from_draws(values, *_ESTIMATES[name], whole=name == "count")
        for name, values in draws.items()
    }
    for name in {"brightness", "psf_sigma"} & set(estimates):
        if estimates["count"].value == 0 and estimates[name].low < estimates[name].high:
            estimates[name] = Estimate(math.nan, math.nan, math.nan, *_ESTIMATES[name])
    return estimates


def gain_sentence(field: Field, gain: Estimate) -> str:
    """The gain, unless it was given."""
    if field.settings.gain is not None:
        return ""
    return f" The gain is {gain} for an excess noise of {field.settings.excess_noise:g}."


def _brightness_plot(relative: np.ndarray) -> dict[str, Plot]:
    if len(relative) == 0:
        return {}
    counts, edges = np.histogram(relative, 30, (0, max(2.0, 1.1 * float(relative.max()))))
    bars = Series((edges[1:] + edges[:-1]) / 2, counts, kind="bars")
    caption = "Single dyes give one peak near 1. Several peaks, or a wide one, suggest complexes."
    axes = "brightness (1 = the usual emitter at that place)", "emitters"
    return {"brightness": Plot("Brightness", *axes, [bars], role="fit", caption=caption)}


def chains_result(
    sampler: EmitterSampler | PublishedSampler, chains: Chains, warnings: Sequence[str]
) -> Result:
    """All that the chains have shown so far."""
    fit, field = sampler.fit, sampler.field
    draws, means, snapshots = chains.draws(), chains.means(), chains.snapshots()
    estimates = estimates_of(draws)
    count, gain = estimates["count"], estimates["gain"]
    every = 1 if chains.final else max(1, len(snapshots) // _LIVE_SNAPSHOTS)
    points = points_of(field, snapshots[::every], fit.sigma, gain.value)

    expected = means["expected"]
    light = np.maximum(expected - fit.raised_background(), 0)
    sd = np.sqrt(fit.shot_variance(light) + (fit.noise.model_error * fit.envelope(light)) ** 2)
    residual = np.where(fit.usable, (fit.frames.mean - fit.noise.zero - expected) / sd, np.nan)
    profile = sampler.on_pixels(means["profile"]) / gain.value
    own = np.maximum(means["profile_square"] - means["profile"] ** 2, 0)
    profile_sd = sampler.on_pixels(np.sqrt(own)) / gain.value
    if field.profile_photons is None:  # the gain's own error scales the whole profile
        profile_sd = np.hypot(profile_sd, profile * np.log(draws["gain"]).std())
    else:
        profile, profile_sd = field.profile_photons, np.zeros(profile.shape)

    x, y = (points[name] - at for name, at in zip(("x_nm", "y_nm"), field.origin_nm, strict=True))
    under = profile[*(np.array([y, x]) // field.pixel_size_nm).astype(int)]
    relative = (points["photons"] / under)[points["probability"] > _SURE]
    warnings = list(warnings)
    if chains.final:
        warnings += checks.fit_warnings(fit, residual) + checks.brightness_warning(fit, points)
        warnings += checks.multiples_warning(field, relative) + checks.dim_warning(fit, snapshots)
        if "z_nm" in points and (free := int(np.isnan(points["z_nm"]).sum())):
            text = f"The depth of {free} of {counted(len(points['z_nm']), 'emitter')} is left blank"
            why = "A deep emitter looks like a dim one."
            warnings.append(note(f"{text}; a known brightness or profile can pin it.", why))
    values, times = np.unique(draws["count"], return_counts=True)
    shares = Series(values, times / times.sum(), kind="bars")
    noun = noun_for(count.value, "emitter")
    return Result(
        headline=f"{replace(count, unit=noun)}." + gain_sentence(field, gain),
        estimates=estimates,
        maps={
            "image": mean_map(field, fit.frames.mean),
            "positions": replace(heatmap(field, means["positions"]), cloud="cloud"),
            "profile": field.map(profile, "profile", "photons/frame", visible=False),
            "profile_sd": field.map(
                profile_sd, "profile uncertainty", "photons/frame", visible=False
            ),
            "residual": field.map(
                residual, "residual", "sd", style="signed", visible=False, limits=(-4.0, 4.0)
            ),
        },
        tables={"points": Table(points, "emitters")},
        arrays={"cloud": cloud_of(field, snapshots[::every], points)},
        plots={
            "count": Plot(
                "Number of emitters",
                "emitters",
                "probability",
                [shares],
                role="answer",
                caption="How likely each number is, given the image.",
            ),
            **_brightness_plot(relative),
            "count_trace": chains.trace_plot("count", "Emitters"),
            "gain_trace": chains.trace_plot("gain", "Gain"),
        },
        draws=draws,
        warnings=warnings,
        converged=chains.converged,
        final=chains.final,
    )
