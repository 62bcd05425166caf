"""Judging a large array from some of its rows, for choosing defaults."""

import numpy as np


def quantile(values: np.ndarray, share: float, *, among: int = 50_000) -> float:
    """The value that `share` of the (n,) values are below, judged from about `among` of them."""
    # np.quantile is much slower. It also imports numpy.ma, as np.median does, which slows start-up.
    few = probes(values, among)
    rank = min(int((share + 1e-9) * len(few)), len(few) - 1)  # the higher of two, if the share is between
    return float(np.partition(few, rank)[rank])


def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)


def medians(rows: np.ndarray) -> np.ndarray:
    """(n,) the median of each of (n, k) rows."""
    ordered = np.sort(rows, axis=1)
    return (ordered[:, (rows.shape[1] - 1) // 2] + ordered[:, rows.shape[1] // 2]) / 2


def probes(rows: np.ndarray, count: int) -> np.ndarray:
    """About `count` rows, evenly spaced."""
    return np.ascontiguousarray(rows[:: max(1, len(rows) // count)])


def scrambled(count: int, series: int = 0, start: int = 0) -> np.ndarray:
    """`count` fixed numbers in [0, 1) that look random, from place `start` of one of many series."""
    places = np.arange(1, count + 1, dtype=np.uint32) + np.uint32(start % 2**32)
    bits = places * np.uint32(0x9E3779B1) + np.uint32(series * 0x3C6EF372)
    for factor in (0x85EBCA6B, 0xC2B2AE35):
        bits = (bits ^ bits >> 15) * np.uint32(factor)
    return (bits >> 8).astype(np.float32) / np.float32(1 << 24)
