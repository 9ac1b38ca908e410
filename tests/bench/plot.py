"""Client latency over time, one panel for each server."""

from pathlib import Path

from matplotlib.figure import Figure

Span = tuple[float, float]


def draw(
    path: Path, points: dict[str, list[Span]], windows: dict[str, list[Span]], changes: list[str]
) -> None:
    """`points` are times in seconds with latencies in milliseconds; `windows` are the changes."""
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    panels = figure.subplots(len(points), sharex=True, sharey=True)
    for panel, (server, samples) in zip(panels, points.items(), strict=True):
        origin = windows[server][0][0] - 2
        shown = [(due - origin, latency) for due, latency in samples if due >= origin]
        panel.scatter(*zip(*shown, strict=True), s=1, linewidths=0, color="#1f4e79")
        for number, (start, end) in enumerate(windows[server], 1):
            panel.axvspan(start - origin, end - origin, color="#f0a030", alpha=0.3)
            panel.annotate(str(number), ((start + end) / 2 - origin, 9000), ha="center", fontsize=8)
        panel.set(yscale="log", ylim=(0.03, 30_000), ylabel="latency, ms")
        panel.set_title(server, loc="left", fontsize=10)
    legend = "   ".join(f"{number} {name.lower()}" for number, name in enumerate(changes, 1))
    panels[-1].set_xlabel(f"seconds\n{legend}", fontsize=8)
    figure.savefig(path, dpi=110)
