"""The committed figures, and what counts as a change from them."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from corpus.case import Row
from surfrec._runtime.files import replacing
from surfrec.errors import SurfrecError

OUTCOMES = {"done": 2, "faceted": 1, "failed": 0, "timeout": 0, "unscored": 0}
"""How a run can end, and the rank of each: higher is better."""


class Margin(NamedTuple):
    """Two values differ if they are further apart than `amount` plus `share` of the smaller one."""

    amount: float = 0.0
    share: float = 0.0
    higher_is_better: bool = False


_ERROR, _TAIL, _YES = Margin(0.5, 0.15), Margin(5, 0.3), Margin(higher_is_better=True)
_FAULTS = Margin(3, 0.3)
MARGINS = {
    "missed": _ERROR,
    "added": _ERROR,
    "p99": _TAIL,
    "worst": Margin(50, 0.5),
    "overshoot": Margin(50, 0.3),
    "tilt": Margin(0.2, 0.15),
    "outward": Margin(0.02, higher_is_better=True),
    "triangles": Margin(200, 0.2),
    "pieces_off": _FAULTS,
    "handles_off": _FAULTS,
    "manifold": _YES,
    "closed": _YES,
    "valid": _YES,
    "sound": _YES,
    "editable": _YES,
    "faces": Margin(2, 0.2),
    "facets": _FAULTS,
    "right_kind": Margin(0.03, higher_is_better=True),
}


class Change(NamedTuple):
    figure: str
    before: float | bool | str
    after: float | bool | str
    better: bool


def changes(before: Row, after: Row) -> Iterator[Change]:
    """The figures that both rows have, and that differ by more than their margins."""
    if rise := OUTCOMES[after["outcome"]] - OUTCOMES[before["outcome"]]:
        yield Change("outcome", before["outcome"], after["outcome"], rise > 0)
    for figure, margin in MARGINS.items():
        if figure in before and figure in after:
            old, new = before[figure], after[figure]
            faultless = margin is _FAULTS and min(old, new) == 0  # the first fault has no margin
            allowed = 0 if faultless else margin.amount + margin.share * min(old, new)
            if not abs(new - old) <= allowed:  # written so that NaN is a change for the worse
                yield Change(figure, old, new, new > old if margin.higher_is_better else new < old)


def rounded(row: Row) -> Row:
    """Plain Python values, with four significant digits."""
    plain = {name: np.asarray(value).item() for name, value in row.items()}
    return {
        name: float(f"{value:.4g}") if isinstance(value, float) else value for name, value in plain.items()
    }


def read(path: Path) -> dict[str, Row]:
    """The rows by case name, from a file with one JSON object on each line."""
    rows = {}
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
        try:
            row = dict(json.loads(line))
            numeric = all(isinstance(row.get(figure, 0), int | float) for figure in MARGINS)
            if row["outcome"] not in OUTCOMES or not numeric:
                raise ValueError
            rows[row.pop("case")] = row
        except (ValueError, TypeError, KeyError):
            raise SurfrecError(f"{path}: line {number} is not a case's row of figures") from None
    return rows


def write(path: Path, rows: dict[str, Row]) -> None:
    with replacing(path) as file:
        file.writelines(json.dumps({"case": name} | rows[name]).encode() + b"\n" for name in sorted(rows))
