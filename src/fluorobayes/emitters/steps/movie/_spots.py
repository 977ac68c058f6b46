"""Find the spots of a movie, its drift and its PSF, from all the frames in which each shines."""

from collections.abc import Generator

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fluorobayes.emitters._psf import Scene, gaussian_psf, refit_psf
from fluorobayes.emitters._spots import first_sigma, peaks, robust_sd
from fluorobayes.emitters.steps.movie._blocks import Blocks
from fluorobayes.emitters.steps.movie._kernels import INFORMATION, LIGHT, PULL, WIDTH, X, Y, refine

CLOSEST = 1.3  # spots nearer than this many PSF widths are taken as one

_FOUND, _KEPT = 5.0, 4.5  # standard errors; noise reaches the first about once in a large movie
# A mean of more frames than this is no surer: the background has a grain, and pixels differ.
_USEFUL_FRAMES = 16
_PSF_ERROR = 0.02  # of a spot's peak
_HISTORY_ERROR = 0.06
_SATELLITE = 0.3
_CELL = 4.0  # of the background, in PSF widths
_DRIFT_SD = 0.3  # from one block to the next, in pixels
_HALO = 15.0  # in PSF widths; it reaches well beyond the learnt PSF
_FIRST_BLOCKS = 6
_OUTSHONE = (0.3, 0.15, 0.1, 0.06, 0.04)  # in each round in which the PSF is learnt, and thereafter


class Field:
    """The spots at `places` (x, y) in the first block's pixels, which move by `shifts`."""

    def __init__(self, blocks: Blocks, extra: np.ndarray) -> None:
        self.blocks, self.extra = blocks, extra
        count = len(blocks.frames)
        early = np.fmax.reduce(blocks.images[3:_FIRST_BLOCKS])
        self.psf = gaussian_psf(first_sigma(_filled(early)))
        self.shifts, self.places = np.zeros((count, 2)), np.zeros((0, 2))
        self.light, self.sums = np.zeros((0, count)), np.zeros((0, count, 4, 2))
        self.residuals, self.weights = np.zeros((2, *blocks.images.shape), np.float32)

    def spots_in(self, block: int) -> np.ndarray:
        """Rows of (x, y, light) of those that shine."""
        rows = np.column_stack([self.places + self.shifts[block], self.light[:, block]])
        return rows[rows[:, 2] > 0]

    def variance(self, block: int) -> np.ndarray:
        """That of each pixel in one of a block's frames; inf where it cannot be used."""
        image = self.blocks.images[block]
        # A fit that is still far too low must not give its pixels all the weight.
        expected = (
            np.maximum(image - self.residuals[block], np.maximum(image / 2, 0.3)) + self.extra
        )
        return np.where(np.isnan(image), np.inf, expected)

    def render(self, block: int) -> np.ndarray:
        """Fit a block's background, renew its residual and weights, and return its spots' image."""
        image = self.blocks.images[block]
        light = self.psf.image(image.shape, self.spots_in(block)).astype(np.float32)
        rest = image - light
        self.residuals[block] = np.nan_to_num(rest - _background(rest, self.psf.sigma))
        share = 1 / len(self.blocks.frames[block]) + 1 / _USEFUL_FRAMES
        # The error is alike all over a core. If a bright spot's rim weighed most, its light and the
        # background would drive each other apart.
        error = _PSF_ERROR * ndimage.maximum_filter(light, 2 * round(3 * self.psf.sigma) + 1)
        self.weights[block] = 1 / (share * self.variance(block) + error**2)
        return light

    def fit(self, blocks: range, sweeps: int, first: int = 0, moves: bool = True) -> None:
        """Fit the spots from number `first` on."""
        spots = np.arange(first, len(self.places))
        state = (self.residuals, self.weights, self.psf, self.shifts, self.places, self.light)
        for _ in range(sweeps):
            refine(*state, self.sums, spots, blocks.start, blocks.stop, moves)

    def add(self, block: int, blocks: range, least: float = _OUTSHONE[-1]) -> None:
        """Put spots where a block's residual shows some, and fit them in `blocks`.

        What has under the share `least` of the brightest light near it may be that light's halo.
        """
        sigma, weight = self.psf.sigma, self.weights[block]
        pull = ndimage.gaussian_filter(weight * self.residuals[block], sigma, truncate=3)
        mass = ndimage.gaussian_filter(weight, sigma / np.sqrt(2), truncate=3) / (4 * np.pi)
        score = sigma * pull / np.sqrt(mass + 1e-20)
        # A background that is fitted too low would lift every ripple over the threshold.
        score -= np.maximum(_background(score, sigma), 0)
        down, across = peaks(score, _FOUND * max(1.0, robust_sd(score[::3, ::3])))
        if len(down):
            own = ndimage.gaussian_filter(self.residuals[block], sigma, truncate=3)
            light = self.psf.image(own.shape, self.spots_in(block))
            near = ndimage.maximum_filter(own + light / 2, 2 * int(_HALO * sigma) + 1)
            is_own = own[down, across] > least * near[down, across]
            down, across = down[is_own], across[is_own]
        known = len(self.places)
        self.places = np.vstack(
            [self.places, np.column_stack([across, down]) + 0.5 - self.shifts[block]]
        )
        self.light, self.sums = (
            np.concatenate([a, np.zeros((len(down), *a.shape[1:]))])
            for a in (self.light, self.sums)
        )
        self.fit(blocks, 3, known)

    def align(self, block: int) -> None:
        """Move a block's shift to where its spots are, or leave it by that of the block before."""
        self.fit(range(block, block + 1), 1, moves=False)
        light, sums = self.light[:, block, None], self.sums[:, block, [X, Y]]
        information = light**2 * sums[..., INFORMATION]
        # No spot counts for more than a place good to a tenth of a pixel.
        worth = 1 / (1 + information * 0.1**2)
        pull = (worth * light * sums[..., PULL]).sum(axis=0)
        pull += (self.shifts[block - 1] - self.shifts[block]) / _DRIFT_SD**2
        self.shifts[block] += pull / ((worth * information).sum(axis=0) + 1 / _DRIFT_SD**2)
        self.render(block)

    def prune(self) -> None:
        """Drop what has faded, and join what is one spot. The residuals are then out of date."""
        information = self.sums[:, :, LIGHT, INFORMATION]
        scores = self.light * np.sqrt(information)
        kept = scores.max(axis=1, initial=0) > _KEPT
        strength = np.linalg.norm(scores, axis=1)
        pairs = KDTree(self.places).query_pairs(5 * self.psf.sigma, output_type="ndarray")
        distances = (
            np.linalg.norm(np.diff(self.places[pairs], axis=1)[:, 0], axis=1) / self.psf.sigma
        )
        for distance, pair in sorted(zip(distances, pairs.tolist(), strict=True)):
            weak, strong = sorted(pair, key=strength.__getitem__)
            if (
                kept[weak]
                and kept[strong]
                and (distance < CLOSEST or self._echoes(weak, strong, distance))
            ):
                kept[weak] = False
                if distance < 2:
                    share = self.light[weak].sum() / self.light[pair].sum()
                    self.places[strong] += share * (self.places[weak] - self.places[strong])
                    self.light[strong] += self.light[weak]
        self.take(kept)

    def take(self, spots: np.ndarray) -> None:
        """Keep these spots, in this order."""
        self.places, self.light, self.sums = self.places[spots], self.light[spots], self.sums[spots]

    def precision(self) -> np.ndarray:
        """The standard error of each place."""
        information = (self.light**2 * self.sums[:, :, X, INFORMATION]).sum(axis=1)
        return (information + 1 / self.psf.sigma**2) ** -0.5

    def restlessness(self) -> float:
        """How far the usual spot lies from its place in a block, in PSF widths."""
        light, sums = self.light[:, :, None], self.sums[:, :, [X, Y]]
        information = light**2 * sums[..., INFORMATION] * self.psf.sigma**2
        is_sharp = information > 1 / 0.1**2
        misses = (light * sums[..., PULL] * self.psf.sigma)[is_sharp] / information[is_sharp]
        return float(1.48 * np.median(np.abs(misses))) if is_sharp.any() else 0.0

    def is_saturated(self) -> np.ndarray:
        """Whether a pixel of each spot's core ever was."""
        near = ndimage.maximum_filter(self.blocks.saturated, 2 * round(self.psf.sigma) + 1)
        across, down = np.clip(self.places, 0, np.array(near.shape[::-1]) - 1).astype(int).T
        return near[down, across]

    def widening(self) -> np.ndarray:
        """By what share each spot is wider than the PSF, roughly."""
        pull = (self.light * self.sums[:, :, WIDTH, PULL]).sum(axis=1)
        information = (self.light**2 * self.sums[:, :, WIDTH, INFORMATION]).sum(axis=1)
        return pull / (information + 1 / 0.1**2)

    def _echoes(self, weak: int, strong: int, distance: float) -> bool:
        """Whether a spot only follows its neighbour's light, as a flaw of the PSF does."""
        own, other = self.light[weak], self.light[strong]
        variance = (
            1 / (self.sums[weak, :, LIGHT, INFORMATION] + 1e-30) + (_HISTORY_ERROR * own) ** 2
        )
        ratio = np.sum(own * other / variance) / np.sum(other**2 / variance)
        lit = np.count_nonzero(own + other)
        is_alike = np.sum((own - ratio * other) ** 2 / variance) < 3 * lit + 6
        return bool(is_alike and ratio < (_SATELLITE if distance > 2 else 1 / _SATELLITE))


def find_spots(blocks: Blocks, extra: np.ndarray) -> Generator[Field, None, Field]:
    """Learn the PSF from the first blocks, follow the drift through the rest, and fit them all."""
    field, everything = Field(blocks, extra), range(len(blocks.frames))
    early = everything[:_FIRST_BLOCKS]
    for least in _OUTSHONE:
        for block in early:
            field.render(block)
        for block in reversed(early):
            field.add(block, early, least)
            yield field
        field.fit(early, 4)
        field.prune()
        for block in early:
            field.render(block)
        field.fit(early, 2)
        if len(field.places) and least > _OUTSHONE[-1]:
            field.psf = refit_psf(field.psf, [_scene(field, block) for block in early[-3::2]])
        yield field
    for block in everything[len(early) :]:
        before, now = (
            _filled(image)[::2].ravel() for image in blocks.images[block - 1 : block + 1]
        )
        left = np.clip(np.cov(before, now)[0, 1] / (before.var() + 1e-9), 0, 1)
        field.shifts[block] = field.shifts[block - 1]
        field.light[:, block] = left * field.light[:, block - 1]
        field.render(block)
        field.align(block)
        field.align(block)
        field.fit(range(block, block + 1), 2, moves=False)
        field.render(block)
        field.fit(range(block, block + 1), 1, moves=False)
        field.add(block, range(block, block + 1))
        yield field
    for is_last in (False, True):
        for block in everything:
            field.render(block)
            if block and not is_last:
                field.align(block)
            yield field
        for _ in range(3):
            field.fit(everything, 2)
            yield field
        for block in () if is_last else everything:
            field.add(block, everything)
            yield field
        for _ in range(0 if is_last else 4):
            field.fit(everything, 2)
            yield field
        field.prune()
    for block in everything:
        field.render(block)
        yield field
    field.fit(everything, 3)
    field.take(np.argsort(field.places[:, 1]))
    return field


def _scene(field: Field, block: int) -> Scene:
    light = field.render(block)
    weight = len(field.blocks.frames[block]) / field.variance(block)
    return Scene(
        field.residuals[block] + light.astype(float), weight.astype(float), field.spots_in(block)
    )


def _filled(image: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(image), np.nanmedian(image), image)


def _background(image: np.ndarray, sigma: float) -> np.ndarray:
    """Smooth over a dozen PSF widths, and blind to spots that are not fitted yet."""
    cell = max(2, min(round(_CELL * sigma), min(image.shape) // 2))
    rows, columns = (n // cell for n in image.shape)
    cells = image[: rows * cell, : columns * cell].reshape(rows, cell, columns * cell)
    counts, sums = (
        a.sum(axis=1).reshape(rows, columns, cell).sum(axis=2)
        for a in (~np.isnan(cells), np.nan_to_num(cells))
    )
    means = np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum() / max(counts.sum(), 1))
    coarse = ndimage.gaussian_filter(
        ndimage.median_filter(means, 3, mode="nearest"), 1.0, mode="nearest"
    )
    for axis, size in enumerate(image.shape):
        at = np.clip((np.arange(size) + 0.5) / cell - 0.5, 0, coarse.shape[axis] - 1.001)
        part = np.expand_dims((at % 1).astype(np.float32), 1 - axis)
        below, above = (coarse.take(at.astype(int) + k, axis).astype(np.float32) for k in (0, 1))
        coarse = below + part * (above - below)
    return coarse
