"""The two plots of docs/estimators.md."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

PLOTS = Path(__file__).resolve().parents[1] / "docs" / "plots"


class Errors(NamedTuple):
    """A case's estimates and interval ends under each seed, less the truth, as shares."""

    label: str
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray


def plot_errors(cases: Sequence[Errors]) -> None:
    axes = _axes(8.5, 0.3 * len(cases) + 1.2)
    for row, case in enumerate(cases):
        ends = np.median(case.low), np.median(case.high)
        bar = axes.hlines(row, *ends, color="#c6dbef", linewidth=9)
        dots = axes.scatter(case.estimate, [row] * len(case.estimate), 8, "#08519c", zorder=3)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(cases)), [case.label for case in cases], fontsize=8)
    axes.invert_yaxis()
    axes.set_xlabel("error, as a share of the vertices (counts) or of the weight (trees)")
    names = ["median interval", "estimate under each seed"]
    axes.figure.legend([bar, dots], names, loc="outside upper right", ncols=2, frameon=False)
    _save(axes, "estimator-errors.png")


def plot_space(vertices: Sequence[int], sizes: Mapping[str, Sequence[int]]) -> None:
    axes = _axes(8.5, 4.4)
    for (label, state), marker in zip(sizes.items(), "osv^Dx+*p", strict=False):
        style = {"color": "black", "linestyle": "--"} if "exact" in label else {}
        axes.loglog(vertices, np.array(state) / 1e6, marker=marker, label=label, **style)
    axes.set_xlabel("vertices of a random tree")
    axes.set_ylabel("state, MB")
    axes.grid(alpha=0.3)
    axes.figure.legend(loc="outside right upper", fontsize=8, frameon=False)
    _save(axes, "estimator-space.png")


def _axes(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained").subplots()


def _save(axes: Any, name: str) -> None:
    PLOTS.mkdir(parents=True, exist_ok=True)
    axes.figure.savefig(PLOTS / name, dpi=96, metadata={"Software": None})
