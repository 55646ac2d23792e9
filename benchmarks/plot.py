"""The speed-ups of one run, as a bar chart."""

from collections.abc import Sequence
from pathlib import Path


def draw(speed_ups: Sequence[tuple[str, float, float]], path: Path) -> None:
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    rcParams["svg.fonttype"] = "none"
    works, ratios, targets = zip(*reversed(speed_ups), strict=True)
    figure = Figure((10, 0.9 + 0.32 * len(works)), layout="constrained")
    axes = figure.subplots()
    colours = [
        "#2b7a78" if ratio >= target else "#c8553d" for ratio, target in zip(ratios, targets, strict=True)
    ]
    works = tuple(work.replace("`", "") for work in works)
    axes.barh(works, ratios, color=colours)
    for work, ratio, target in zip(works, ratios, targets, strict=True):
        axes.text(1.1 * max(ratio, target), work, f"{ratio:.3g}x", verticalalignment="center")
    axes.scatter(targets, works, marker="|", s=260, color="black", label="target", zorder=3)
    axes.set(xscale="log", xlim=(0.5, 4 * max(ratios)), xlabel="times as fast")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right")
    figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
