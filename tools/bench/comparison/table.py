"""Samples, and the table of their medians."""

from dataclasses import dataclass
from math import inf
from statistics import median
from typing import Any


@dataclass(frozen=True)
class Sample:
    """One measurement. The target is for `value` over `peer_value`, or for `value` alone."""

    measure: str
    value: float
    peer: str = ""
    peer_value: float | None = None
    least: float | None = None
    most: float | None = None

    @property
    def score(self) -> float:
        if self.peer_value is None:
            return self.value
        if self.peer_value == 0:
            return 1 if self.value == 0 else inf
        return self.value / self.peer_value


def rounded(number: float) -> str:
    if number == inf:
        return "inf"
    for unit, suffix in (1e6, "M"), (1e3, "K"):
        if abs(number) >= unit * 0.9995:
            return f"{number / unit:.3g}{suffix}"
    return f"{number:.3g}"


def with_spread(numbers: list[float]) -> str:
    low, high = rounded(min(numbers)), rounded(max(numbers))
    return rounded(median(numbers)) + (f" ({low} to {high})" if low != high else "")


def is_met(samples: list[Sample]) -> bool | None:
    least, most = samples[0].least, samples[0].most
    if least is None and most is None:
        return None
    score = median(sample.score for sample in samples)
    return (least is None or score >= least) and (most is None or score <= most)


def cells(row: str, samples: list[Sample]) -> list[str]:
    first = samples[0]
    peers = [sample.peer_value for sample in samples if sample.peer_value is not None]
    bounds = [f"{sign} {bound:g}" for sign, bound in ((">=", first.least), ("<=", first.most))
              if bound is not None]
    verdict = {None: "", True: ": met", False: ": **missed**"}[is_met(samples)]
    return [f"`{row}`", first.measure, with_spread([sample.value for sample in samples]),
            f"{first.peer} {with_spread(peers)}" if peers else "",
            with_spread([sample.score for sample in samples]) if peers else "",
            ", ".join(bounds) + verdict]


class Table:
    def __init__(self) -> None:
        self.lines: dict[tuple[str, str, str], list[Sample]] = {}

    def add(self, row: str, sample: Sample) -> None:
        self.lines.setdefault((row, sample.measure, sample.peer), []).append(sample)

    def as_markdown(self) -> str:
        lines = [["row", "measure", "Fawn", "peer", "ratio", "target"], ["---"] * 6]
        lines += [cells(key[0], samples) for key, samples in self.lines.items()]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)

    def as_json(self) -> list[dict[str, Any]]:
        return [{"row": row, "measure": measure, "peer": peer,
                 "values": [sample.value for sample in samples],
                 "peer_values": [sample.peer_value for sample in samples],
                 "score": median(sample.score for sample in samples),
                 "least": samples[0].least, "most": samples[0].most, "met": is_met(samples)}
                for (row, measure, peer), samples in self.lines.items()]
