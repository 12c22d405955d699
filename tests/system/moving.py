"""What the tests of backups, exports and imports share."""

import json
import unittest

from harness import fawn_up, run_fawn, scratch_directory

FAR_FUTURE_MS = 4102444800123


def items_in(json_lines):
    """{key: (value, flags, expires_ms)}"""
    def field(item, name):
        return item[name].encode() if name in item else bytes.fromhex(item[f"{name}_hex"])
    items = [json.loads(line) for line in json_lines.splitlines()]
    found = {field(item, "key"): (field(item, "value"), item.get("flags", 0),
                                  item.get("expires_ms", 0)) for item in items}
    assert len(found) == len(items), "a key came twice"
    return found


def json_lines_of(items):
    return "".join(json.dumps({"key_hex": key.hex(), "value_hex": value.hex(), "flags": flags,
                               "expires_ms": expires_ms}) + "\n"
                   for key, (value, flags, expires_ms) in items.items()).encode()


class MovingTest(unittest.TestCase):
    def setUp(self):
        self.files = scratch_directory(self.addCleanup)

    def start(self, *flags):
        return fawn_up(self.addCleanup, scratch_directory(self.addCleanup) / "data", *flags)

    def fawn(self, status, *words, on=None, stdin=b""):
        """Yields standard output as bytes, and standard error as text."""
        done = run_fawn(*words, *(("--cluster", on.cluster) if on else ()), stdin=stdin)
        self.assertEqual(done.returncode, status, done.stderr.decode())
        return done.stdout, done.stderr.decode()

    def fill(self, cluster, items):
        self.fawn(0, "import", "-", on=cluster, stdin=json_lines_of(items))

    def contents(self, cluster):
        return items_in(self.fawn(0, "export", on=cluster)[0])
