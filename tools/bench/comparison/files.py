"""The files of a running server, any of which may go at any moment."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def files_under(directory: Path) -> Iterator[Path]:
    for parent, _, names in os.walk(directory):
        yield from (Path(parent, name) for name in sorted(names))


def bytes_on_disk(directory: Path) -> int:
    total = 0
    for file in files_under(directory):
        with suppress(FileNotFoundError):
            total += file.stat().st_blocks * 512
    return total


def drop_from_page_cache(directory: Path) -> None:
    for path in files_under(directory):
        with suppress(FileNotFoundError), path.open("rb") as file:
            os.fdatasync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
