"""Which rows a region needs, and a row of the answer for each of its shapes or of the groups."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from fluorobayes.data import Localizations, Region
from fluorobayes.inference import Estimate, Table
from fluorobayes.molecules._points import COMPLEX
from fluorobayes.molecules.complexes import Complexes
from fluorobayes.tables import Cleaned

# So many rows give the blinking rates to a few percent.
_ENOUGH_ROWS = 40_000
# Far beyond the scatter of a molecule's rows, and the spacing in a complex.
_MARGIN_NM = 300.0
# A part with fewer complexes cannot tell its own shares, and borrows its prior from the whole.
_LEAST_COMPLEXES = 20
_DRAWS, _WARMUP_STEPS = 120, 10
_MOST_GROUPS = 5000


def about(cleaned: Cleaned, selected: Cleaned) -> Cleaned:
    """The rows of a region and those about it: the whole table, or enough to learn from."""
    from scipy.spatial import KDTree

    table, inner = cleaned.table, selected.table
    if len(table) <= max(_ENOUGH_ROWS, len(inner)):
        return cleaned
    cells = np.unique(np.column_stack([inner.x_nm, inner.y_nm]) // (_MARGIN_NM / 3), axis=0)
    distance = KDTree((cells + 0.5) * _MARGIN_NM / 3).query(
        np.column_stack([table.x_nm, table.y_nm])
    )[0]
    kept = distance <= max(_MARGIN_NM, np.partition(distance, _ENOUGH_ROWS)[_ENOUGH_ROWS])
    return replace(cleaned, table=table.take(kept), rows=cleaned.rows[kept])


class Parts:
    """The shapes of a region or, with none or one, the groups of the rows, if they have several."""

    def __init__(self, cleaned: Cleaned, region: Region | None) -> None:
        from scipy.spatial import KDTree

        table, self._shapes = cleaned.table, dict(region.parts()) if region else {}
        groups = np.zeros(1) if cleaned.given.group is None else cleaned.given.group[cleaned.rows]
        numbers, self._group = np.unique(groups, return_inverse=True)
        if len(self._shapes) < 2 and 1 < len(numbers) <= _MOST_GROUPS:
            self._shapes, self.names = {}, [f"group {number}" for number in numbers]
            self._tree = KDTree(np.column_stack([table.x_nm, table.y_nm]), balanced_tree=False)
            rows = _members(self._group, len(numbers))
            self.areas_nm2 = np.array([_hull_area(table.take(each)) for each in rows])
        else:
            self.names = list(self._shapes)
            self.areas_nm2 = np.array([_area(shape) for shape in self._shapes.values()])
            rows = self.members(np.column_stack([table.x_nm, table.y_nm])) if self.names else []
        self.row_counts = np.array([len(each) for each in rows])

    def members(self, places: np.ndarray) -> list[np.ndarray]:
        """The places that each part holds. A place is in the group of its nearest row."""
        if self._shapes:
            return [np.flatnonzero(s.contains(*places[:, :2].T)) for s in self._shapes.values()]
        return _members(self._group[self._tree.query(places[:, :2])[1]], len(self.names))

    def naming(self, places: np.ndarray) -> np.ndarray:
        """The name of each place's part, or of the last of them."""
        names = np.full(len(places), "", dtype=np.array(self.names).dtype)
        for name, members in zip(self.names, self.members(places), strict=True):
            names[members] = name
        return names


def _members(labels: np.ndarray, count: int) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


def _hull_area(table: Localizations) -> float:
    from scipy.spatial import ConvexHull, QhullError

    try:
        return float(ConvexHull(np.column_stack([table.x_nm, table.y_nm])).volume)
    except QhullError:
        return np.nan


def _area(shape: Region) -> float:
    """The area of one shape, less its holes."""
    rings, total = shape.shapes[0][1], 0.0
    for k, ring in enumerate(rings):
        x, y = np.array(ring).T
        others = rings[:k] + rings[k + 1 :]
        is_hole = bool(others) and Region((("", others),)).contains(x[:1], y[:1])[0]
        total += (-0.5 if is_hole else 0.5) * abs(x @ np.roll(y, 1) - y @ np.roll(x, 1))
    return total


def parts_table(
    parts: Parts,
    kept: Sequence[np.ndarray],
    complexes: Complexes,
    efficiency: float,
    shares: np.ndarray,
    listed: int,
) -> Generator[None, None, Table]:
    """The count, density and first `listed` shares of each part, from the `kept` draws.

    `shares` are draws of those of the whole, a row each. A complex is where its first molecule is.
    """
    rng, kept = np.random.default_rng(0), kept[:: len(kept) // _DRAWS + 1]
    counts = np.empty((len(parts.names), len(kept)), dtype=int)
    seen = np.empty((*counts.shape, complexes.population.most), dtype=int)
    for k, draw in enumerate(kept):
        yield
        firsts = draw[:, COMPLEX].astype(int)
        sizes = np.bincount(firsts, minlength=len(firsts))
        for part, members in enumerate(parts.members(draw)):
            counts[part, k] = len(members)
            seen[part, k] = np.bincount(sizes[members], minlength=seen.shape[2] + 1)[1:]
    rows = []
    for part, area_nm2 in enumerate(parts.areas_nm2):
        yield
        if np.median(seen[part].sum(axis=1)) >= _LEAST_COMPLEXES:
            own = _own_shares(seen[part], complexes, efficiency, rng)
        else:
            own = _borrowed_shares(seen[part], shares, efficiency, rng)
        row = {"count": Estimate.from_draws(counts[part], whole=True)}
        row["density_per_um2"] = Estimate.from_draws(1e6 * counts[part] / (area_nm2 or np.nan))
        own = own if len(own) else np.full((1, listed), np.nan)
        rows.append(row | {f"share_{k + 1}": Estimate.from_draws(own[:, k]) for k in range(listed)})
    columns = {"region": np.array(parts.names), "localizations": parts.row_counts}
    columns["area_um2"] = parts.areas_nm2 / 1e6
    for name in rows[0]:
        ends = np.array([(row[name].value, row[name].low, row[name].high) for row in rows]).T
        columns |= dict(zip((name, f"{name}_low", f"{name}_high"), ends, strict=True))
    return Table(columns, "each region")


def _own_shares(
    seen: np.ndarray, complexes: Complexes, efficiency: float, rng: np.random.Generator
) -> np.ndarray:
    """Draws of a part's shares, given draws of how many complexes show each number of labels."""
    population, drawn = complexes.population, []
    state = replace(population.init(rng), efficiency=efficiency)
    for histogram in (*np.repeat(seen[:1], _WARMUP_STEPS, axis=0), *seen):
        population.step(state, rng, histogram)
        drawn.append(state.shares)
    return np.array(drawn[_WARMUP_STEPS:])


def _borrowed_shares(
    seen: np.ndarray, shares: np.ndarray, efficiency: float, rng: np.random.Generator
) -> np.ndarray:
    """The same, of just these few complexes: each one's size is drawn under the whole's shares."""
    from scipy.special import comb

    seen, sizes = seen[seen.any(axis=1)], np.arange(1, shares.shape[1] + 1)
    labels, unseen = np.arange(1, seen.shape[1] + 1)[:, None], 1 - efficiency
    chances = comb(sizes, labels) * unseen ** np.maximum(sizes - labels, 0)
    odds = (shares[rng.integers(len(shares), size=len(seen))] + 1e-9)[:, None] * chances
    found = rng.multinomial(seen, odds / odds.sum(axis=2, keepdims=True)).sum(axis=1)
    found = found / (1 - unseen**sizes)
    return np.asarray(found / found.sum(axis=1, keepdims=True))
