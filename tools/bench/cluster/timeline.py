"""Throughput and latency over time, as SVG."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

WIDTH, LEFT, RIGHT, PANEL, GAP = 860, 64, 40, 150, 46


@dataclass(frozen=True)
class Step:
    phase: str
    time: float  # of its end
    rate: float
    p50_us: float
    p99_us: float
    errors: int


def text(x: float, y: float, words: str, anchor: str = "start", colour: str = "#222") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{words}</text>'


def panel(top: int, title: str, xs: list[float], series: dict[str, list[float]],
          ticks: list[float], scale: Callable[[float], float]) -> Iterator[str]:
    def y(value: float) -> float:
        low, high = scale(ticks[0]), scale(ticks[-1])
        return top + PANEL * (high - scale(max(value, ticks[0]))) / (high - low)

    yield text(LEFT, top - 8, title)
    for tick in ticks:
        yield f'<path d="M{LEFT} {y(tick):.0f}H{WIDTH - RIGHT}" stroke="#ccc"/>'
        yield text(LEFT - 6, y(tick) + 4, f"{tick:g}", "end")
    for (name, values), colour in zip(series.items(), ("#1f5fa8", "#c2410c")):
        points = " ".join(f"{x:.0f},{y(value):.1f}" for x, value in zip(xs, values))
        yield f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.5"/>'
        yield text(xs[-1] + 5, y(values[-1]) + 4, name, colour=colour)


def as_svg(steps: list[Step]) -> str:
    seconds = steps[-1].time - steps[0].time
    per_second = (WIDTH - LEFT - RIGHT) / seconds
    xs = [LEFT + (step.time - steps[0].time) * per_second for step in steps]
    bottom = 2 * (GAP + PANEL)
    parts = [f'<rect width="{WIDTH}" height="{bottom + GAP}" fill="white"/>']
    for phase, group in groupby(range(len(steps)), lambda index: steps[index].phase):
        indexes = list(group)
        start, end = xs[max(indexes[0] - 1, 0)], xs[indexes[-1]]
        if phase:
            parts += [f'<path d="M{start:.0f} 22H{end:.0f}V{bottom}H{start:.0f}" fill="#f3ecd8"/>',
                      text((start + end) / 2, 16, phase, "middle")]
    rates = [step.rate / 1000 for step in steps]
    parts += panel(GAP, "thousand ops a second", xs, {"": rates},
                   [math.ceil(max(rates) / 4) * tick for tick in range(5)], float)
    latencies = {"p50": [step.p50_us / 1000 for step in steps],
                 "p99": [step.p99_us / 1000 for step in steps]}
    decades = range(-2, math.floor(math.log10(max(latencies["p99"]))) + 2)
    parts += panel(2 * GAP + PANEL, "latency, ms", xs, latencies,
                   [10.0 ** decade for decade in decades], math.log10)
    for second in range(0, int(seconds) + 1, 5 * math.ceil(seconds / 60)):
        parts.append(text(LEFT + second * per_second, bottom + 20, f"{second} s", "middle"))
    return (f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + GAP}" '
            'font-family="sans-serif" font-size="13">\n' + "\n".join(parts) + "\n</svg>\n")
