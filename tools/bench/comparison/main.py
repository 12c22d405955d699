"""The command line of tools/bench/compare and tools/bench/membership."""

import argparse
import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from . import redis_kind, rows, shards, upkeep
from .lab import Failure, Lab, Settings
from .table import Sample, Table

BUILD = Path(__file__).resolve().parents[3] / "build"
Row = Callable[[Lab], Iterator[Sample]]
Rows = dict[str, Row]


def positive(text: str) -> float:
    if not float(text) > 0:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return float(text)


def cpu_list(text: str) -> set[int]:
    cpus = {int(word) for word in text.split(",")}
    if not cpus <= os.sched_getaffinity(0):
        raise argparse.ArgumentTypeError(f"choose from {sorted(os.sched_getaffinity(0))}")
    return cpus


def parse_arguments(known: Rows, plotted: str) -> argparse.Namespace:
    cpus = sorted(os.sched_getaffinity(0))
    half = max(1, len(cpus) // 2)
    listing = "".join(f"  {name:18}{row.__doc__}\n" for name, row in known.items())
    parser = argparse.ArgumentParser(
        description="Measures Fawn beside its peers, in turn and on the same cores.",
        epilog="rows:\n" + listing.replace("%", "%%")
        + f"\nexample:\n  tools/bench/%(prog)s {next(iter(known))} --seconds 2",
        formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help="what to measure (default: every row)")
    add("--seconds", type=positive, default=5, help="of each timed run (default: 5)")
    add("--repeats", type=int, default=3, metavar="N", help="of each timed run (default: 3)")
    add("--scale", type=positive, default=1,
        help="multiplies the keys of the large rows and the length of the overload (default: 1)")
    if "join" in known:
        add("--replicas", type=int, choices=range(1, 6), metavar="R",
            help="in the rows `join` and `restart` (default: 1 and 3)")
    add("--dir", type=Path, default=Path("."), help="work in a new directory under this one")
    add("--build", type=Path, default=BUILD, help="where fawn and fawn-etcd are")
    add("--against", type=Path, metavar="BUILD",
        help="run each row on this other build too, in turns, and give that as the peer")
    add("--server-cpus", type=cpu_list, default=set(cpus[:half]), metavar="N,...",
        help="(default: the first half)")
    add("--client-cpus", type=cpu_list, default=set(cpus[half:] or cpus), metavar="N,...",
        help="(default: the second half)")
    add("--plot", type=Path, metavar="FILE", help=f"write the plot of the row `{plotted}`, as SVG")
    add("--profile", type=Path, metavar="DIR",
        help="record the server with perf in each run of `fawn bench`, into this directory")
    add("--json", action="store_true", help="print every sample as JSON")
    arguments = parser.parse_args()
    for name in set(arguments.rows) - set(known):
        parser.error(f"no row is called {name}; choose from {', '.join(known)}")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    for flag, directory in ("--dir", arguments.dir), ("--profile", arguments.profile):
        if directory and not directory.is_dir():
            parser.error(f"{flag}: {directory} is not a directory")
    if arguments.against and not (arguments.against / "fawn").is_file():
        parser.error(f"--against: {arguments.against} has no program called fawn")
    return arguments


def measure(row: Row, settings: Settings, against: Path | None) -> Iterator[Sample]:
    with Lab(settings) as lab:
        if against is None:
            yield from row(lab)
            return
        with Lab(replace(settings, build=against.resolve(), plot=None)) as other:
            for ours, theirs in zip(row(lab), row(other), strict=True):
                yield Sample(ours.measure, ours.value, "other build", theirs.value)


def main(known: Rows = rows.ALL | redis_kind.ALL | shards.ALL | upkeep.ALL,
         plotted: str = "widths") -> int:
    arguments = parse_arguments(known, plotted)
    settings = Settings(arguments.build.resolve(), arguments.dir.resolve(), arguments.seconds,
                        arguments.repeats, arguments.scale, arguments.server_cpus,
                        arguments.client_cpus, arguments.plot, getattr(arguments, "replicas", None),
                        arguments.profile)
    # So that the servers are stopped and their directories removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    table = Table()
    status = 0
    for name in arguments.rows or known:
        print(f"{name} ...", file=sys.stderr)
        try:
            for sample in measure(known[name], settings, arguments.against):
                table.add(name, sample)
        except (Failure, OSError) as failure:
            print(f"{Path(sys.argv[0]).name}: {name}: {failure}", file=sys.stderr)
            status = 2
        except KeyboardInterrupt:
            status = 130
            break
    print(json.dumps(table.as_json(), indent=2) if arguments.json else table.as_markdown())
    return status
