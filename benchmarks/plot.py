"""Charts of one run: its speed-ups, and the service's latencies."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import LatencyPoint

_PERCENTILES = {"p50": "#2b7a78", "p99": "#d9a21b", "p99.9": "#c8553d"}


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


def draw_latencies(points: Sequence[LatencyPoint], path: Path) -> None:
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    rcParams["svg.fonttype"] = "none"
    drivers = list(dict.fromkeys(point.driver for point in points))
    figure = Figure((10, 4), layout="constrained")
    panels = figure.subplots(1, len(drivers), sharey=True, squeeze=False)[0]
    for axes, driver in zip(panels, drivers, strict=True):
        own = [point for point in points if point.driver == driver]
        rates = [point.rate for point in own]
        for number, (name, colour) in enumerate(_PERCENTILES.items()):
            ours, theirs = [1000 * p.service[number] for p in own], [1000 * p.relay[number] for p in own]
            axes.plot(rates, ours, "o-", color=colour, label=f"Ringwatch, {name}")
            axes.plot(rates, theirs, "o--", color=colour, markerfacecolor="white", label=f"relay, {name}")
        axes.set(title=driver, xlabel="transactions a second", yscale="log", xticks=rates)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.grid(axis="y", which="both", alpha=0.2)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("milliseconds from send to alert")
    figure.legend(*panels[0].get_legend_handles_labels(), frameon=False, loc="outside right center")
    figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
