"""Charts of one run: its speed-ups, and the service's latencies."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import LatencyPoint

_PERCENTILES = {"p50": "#2b7a78", "p99": "#d9a21b", "p99.9": "#c8553d"}


def draw(speed_ups: Sequence[tuple[str, float]], path: Path) -> None:
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    rcParams["svg.fonttype"] = "none"
    works, ratios = [work.replace("`", "") for work, _ in speed_ups], [ratio for _, ratio in speed_ups]
    figure = Figure((10, 0.9 + 0.32 * len(works)), layout="constrained")
    axes = figure.subplots()
    axes.bar_label(axes.barh(works, ratios, color="#2b7a78"), fmt="{:.3g}x", padding=4)
    axes.set(xscale="log", xlim=(1, 2 * max(ratios)), xlabel="times as fast")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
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
