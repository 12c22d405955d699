"""Runs the program that is named against a cluster of its own."""

import subprocess
import sys
from contextlib import ExitStack

from harness import PATIENCE, fawn_up, run_fawn, scratch_directory

with ExitStack() as stack:
    fawn = fawn_up(stack.callback, scratch_directory(stack.callback) / "data", "--http", "none")
    printed = subprocess.check_output([sys.argv[1], fawn.cluster], timeout=PATIENCE)
    assert printed == b"hello\n", printed
    assert run_fawn("get", "greeting", "--cluster", fawn.cluster).stdout == b"hello"
