"""What the summary and the report say of a CAD solid."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surfrec.model.solid import SolidModel

_PLURALS = {"torus": "tori"}
_NOTABLE = 0.001  # the share of unseen area that is worth a line


def summary(solid: "SolidModel") -> list[str]:
    unit, (rms, p99, worst) = f" {solid.units}" if solid.units else "", solid.deviation
    kinds = (
        f"{count:,} {kind if count == 1 else _PLURALS.get(kind, kind + 's')}"
        for kind, count in solid.kinds.items()
    )
    spline, facet = (solid.shares.get(kind, 0.0) for kind in ("spline", "facet"))
    rows = {
        "shell" if solid.volume is None else "solid": f"valid when read back; {', '.join(kinds)}",
        "fallback": f"{spline:.2%} of the area is splines, {facet:.2%} facets",
        "deviation": f"RMS {rms:.3g}, 99% {p99:.3g}, max {worst:.3g}{unit} from the points to the faces; "
        f"tolerance {solid.tolerance:.3g}{unit} {'met' if solid.tolerance_met else 'not met'}",
    }
    if solid.unseen_share >= _NOTABLE:
        rows["unseen"] = f"about {solid.unseen_share:.1%} of the area is far from every point, and is a guess"
    return [f"{name:<10}{text}" for name, text in rows.items()]


def report(solid: "SolidModel") -> dict[str, Any]:
    return {
        "valid": True,
        "volume": solid.volume,
        "tolerance": solid.tolerance,
        "tolerance_met": solid.tolerance_met,
        "deviation": solid.deviation._asdict(),
        "unseen_share": solid.unseen_share,
        "edge_tolerance": solid.gap,
        "kinds": solid.kinds,
        "area_shares": solid.shares,
        "faces": [asdict(face) for face in solid.faces],
    }
