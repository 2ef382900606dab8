"""The papers' tests. Samples are small, so rank tests get their p by permutation."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from dsp import Array, Metrics, PhaseSummary, Settings
from dsp.results import ALPHA

MIN_PATIENTS = 6  # with fewer, the signed-rank test cannot reach ALPHA
MIN_WINDOWS = 3
_DRAWS = 9999
_DECIMALS = 10  # so that subtraction's rounding breaks no tie
WINDOWED = ("afr_hz", "osp_hz")  # the other measures accumulate from the start of a phase
_FRAME_DELAY_S = 2
_OSP_DELAY_S = (18, 28)


class Untestable(Exception):
    """Why a test cannot be made."""


@dataclass(frozen=True, slots=True)
class Significance:
    """A test's statistic and two-sided p, from `n` patients or windows."""

    test: str
    symbol: str
    statistic: float
    p: float
    n: int
    normality_p: float | None = None


def changes(earlier: Array, later: Array) -> Array:
    """Each patient's change; NaN without both values."""
    return np.round(later - earlier, _DECIMALS)


def paired(change: Array) -> Significance:
    """The paired t-test if the changes pass Lilliefors' test, and otherwise Wilcoxon's (2022)."""
    change = _complete(change[:, None])[:, 0]
    if not change.any():
        raise Untestable("no patient's value changed")
    normality_p = _lilliefors(change) if np.ptp(change) else None
    if normality_p is not None and normality_p >= ALPHA:
        t, p = stats.ttest_1samp(change, 0)
        return Significance("paired t-test", "t", t, p, len(change), normality_p)
    change = change[change != 0]  # It ranks only those who changed, and n says so.
    return Significance("Wilcoxon", "W", *_signed_rank(change), len(change), normality_p)


def _signed_rank(change: Array) -> tuple[float, float]:
    """W and its exact p. SciPy's is approximate once there are ties and more than 13 changes."""
    halves = np.rint(2 * stats.rankdata(abs(change))).astype(int)  # A tied rank may end in .5.
    chances = np.ones(1)
    for rank in halves:
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    smaller = min(halves[change > 0].sum(), halves[change < 0].sum())
    return smaller / 2, min(1.0, 2 * chances[: smaller + 1].sum())


def friedman(values: Array) -> Significance:
    """Whether three or more phases (columns) differ, in the patients who have them all (2021)."""
    values = _complete(values)
    if not np.ptp(values, axis=1).any():
        raise Untestable("no patient's value changed")
    ranks = stats.rankdata(values, axis=1).T
    p = _permuted(ranks, lambda *phases, axis: _spread_of_ranks(phases, axis), "samples")
    return Significance(
        "Friedman", "χ²", stats.friedmanchisquare(*values.T).statistic, p, len(values)
    )


def spearman(x: Array, y: Array) -> Significance:
    """Rank correlation across patients (2022)."""
    pairs = _complete(np.column_stack((x, y)))
    if not np.ptp(pairs, axis=0).all():
        raise Untestable("one of the two is the same in every patient")
    first, second = stats.rankdata(pairs, axis=0).T - (len(pairs) + 1) / 2
    p = _permuted([first], lambda ranks, axis: np.abs((ranks * second).sum(axis)), "pairings")
    return Significance("Spearman", "ρ", stats.spearmanr(*pairs.T).statistic, p, len(pairs))


def kruskal(groups: Sequence[Array]) -> Significance:
    """Whether one patient's windows differ between phases (2021)."""
    if len(groups) < 2:
        raise Untestable(f"it takes two phases with {MIN_WINDOWS} windows or more")
    if not np.ptp(np.concatenate(groups)):
        raise Untestable("every window has the same value")
    p = _regrouped(_pooled_ranks(groups))
    return Significance(
        "Kruskal-Wallis", "H", stats.kruskal(*groups).statistic, p, sum(map(len, groups))
    )


def dunn_sidak(groups: Sequence[Array]) -> dict[tuple[int, int], Significance]:
    """Dunn's test of each pair of groups, corrected for ties and for the number of pairs."""
    ranks = _pooled_ranks(groups)
    variance = np.concatenate(ranks).var(ddof=1)
    pairs = list(itertools.combinations(range(len(groups)), 2))
    outcomes = {}
    for i, j in pairs:
        a, b = ranks[i], ranks[j]
        z = (b.mean() - a.mean()) / np.sqrt(variance * (1 / len(a) + 1 / len(b)))
        p = sidak(2 * stats.norm.sf(abs(z)), len(pairs))
        outcomes[i, j] = Significance("Dunn-Šidák", "z", z, p, len(a) + len(b))
    return outcomes


def sidak(p: float, comparisons: int) -> float:
    """The chance of so small a p in any of these comparisons."""
    return 1 - (1 - p) ** comparisons


def _complete(values: Array) -> Array:
    rows: Array = values[np.isfinite(values).all(axis=1)]
    if len(rows) < MIN_PATIENTS:
        raise Untestable(f"it takes {MIN_PATIENTS} patients with values, and there are {len(rows)}")
    return rows


def _lilliefors(values: Array) -> float:
    """The p of normality, from 9,999 normal samples drawn with a fixed seed."""
    distance = stats.kstest(stats.zscore(values, ddof=1), "norm").statistic
    return float((np.sum(_normal_distances(len(values)) >= distance) + 1) / (_DRAWS + 1))


@functools.lru_cache(maxsize=64)
def _normal_distances(count: int) -> Array:
    """Kolmogorov's distance in normal samples, which depends only on their size."""
    samples = np.random.RandomState(0).standard_normal((_DRAWS, count))
    above = np.arange(1, count + 1) / count - special.ndtr(np.sort(stats.zscore(samples, 1, 1)))
    return np.asarray(np.maximum(above.max(axis=1), 1 / count - above.min(axis=1)))


def _pooled_ranks(groups: Sequence[Array]) -> list[Array]:
    ends = np.cumsum([len(group) for group in groups])
    return np.split(stats.rankdata(np.concatenate(groups)), ends[:-1])


def _spread_of_ranks(groups: Iterable[Array], axis: int) -> Array:
    """What both Friedman's statistic and Kruskal-Wallis's rise with."""
    return np.asarray(sum(group.sum(axis) ** 2 / group.shape[axis] for group in groups))


def _permuted(data: Sequence[Array], statistic: Callable[..., Array], kind: str) -> float:
    """Exact up to 9,999 arrangements; beyond that, as many drawn with a fixed seed."""
    result = stats.permutation_test(
        tuple(data),
        statistic,
        permutation_type=kind,
        vectorized=True,
        n_resamples=_DRAWS,
        batch=2000,
        alternative="greater",
        random_state=0,
    )
    return float(result.pvalue)


def _regrouped(groups: Sequence[Array]) -> float:
    """The same p for independent groups. SciPy would deal them out anew for every patient."""
    sizes, ranks = tuple(map(len, groups)), np.concatenate(groups)
    exact = math.factorial(sum(sizes)) // math.prod(map(math.factorial, sizes)) <= _DRAWS
    orders = _all_deals(sizes) if exact else _shuffles(len(ranks))
    dealt = (ranks[each] for each in np.split(orders, np.cumsum(sizes)[:-1], axis=1))
    seen = _spread_of_ranks(groups, axis=0)
    as_far = np.sum(_spread_of_ranks(dealt, axis=1) >= seen * (1 - 1e-12))
    return float(as_far / len(orders) if exact else (as_far + 1) / (_DRAWS + 1))


@functools.lru_cache(maxsize=64)
def _all_deals(sizes: tuple[int, ...]) -> NDArray[np.intp]:
    """Every way to deal places into groups of these sizes, with the groups side by side."""
    places = np.arange(sum(sizes))
    if len(sizes) == 1:
        return places[None]
    firsts = (np.isin(places, each) for each in itertools.combinations(places, sizes[0]))
    rest = _all_deals(sizes[1:])
    return np.vstack(
        [np.hstack([np.tile(places[own], (len(rest), 1)), places[~own][rest]]) for own in firsts]
    )


@functools.lru_cache(maxsize=16)
def _shuffles(count: int) -> NDArray[np.intp]:
    random, small = np.random.RandomState(0), np.min_scalar_type(count)
    return np.array([random.permutation(count).astype(small) for _ in range(_DRAWS)])


def separate_values(
    metrics: Sequence[Metrics], phase: PhaseSummary, measure: str, settings: Settings
) -> Array:
    """Live values whose windows neither overlap nor leave the phase, however late each is."""
    if measure == "osp_hz":
        window_s, (least_s, most_s) = settings.osp_window_s, _OSP_DELAY_S
    else:
        piece_s = settings.quality_window_s
        window_s = piece_s * math.ceil(settings.afr_window_s / piece_s)
        least_s, most_s = _FRAME_DELAY_S, _FRAME_DELAY_S + piece_s
    values, free_from_s = [], phase.start_s
    for each in metrics:
        fits = each.t - most_s - window_s >= free_from_s and each.t <= phase.end_s
        if fits and (value := getattr(each, measure)) is not None:
            values.append(value)
            free_from_s = each.t - least_s
    return np.array(values, dtype=np.float64)
