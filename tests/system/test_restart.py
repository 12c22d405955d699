"""What `fawn up` has acknowledged survives SIGKILL."""

import hashlib
import json
import queue
import subprocess
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheUnexpectedCloseError

from harness import (FAWN, PATIENCE, SANITIZED, Fawn, Wire, fawn_up, scratch_directory,
                     split_address, wait_until)

WRITERS = 4


def real_files():
    """Every file of up to 1 MiB, by a key made from its path."""
    paths = sorted(path for root in ("/usr/include", "/usr/share/doc")
                   for path in Path(root).rglob("*")
                   if path.is_file() and not path.is_symlink() and path.stat().st_size <= 1 << 20)
    return {hashlib.sha1(bytes(path)).hexdigest(): path for path in paths[::10 if SANITIZED else 1]}


def in_batches(keys, size=32):
    keys = list(keys)
    return [keys[start:start + size] for start in range(0, len(keys), size)]


def client_of(fawn):
    return Client(split_address(fawn.memcached), timeout=PATIENCE, no_delay=True,
                  default_noreply=False)


def records_of(store):
    with subprocess.Popen([FAWN, "store", "dump", "--json", store], stdout=subprocess.PIPE,
                          bufsize=1 << 20) as dump:
        for record in map(json.loads, dump.stdout):
            yield record["key"], (bytes.fromhex(record["value_hex"])
                                  if "value_hex" in record else record["value"].encode())
    assert dump.returncode == 0


class Restart(unittest.TestCase):
    def setUp(self):
        self.directory = scratch_directory(self.addCleanup) / "cluster"

    def up(self):
        return fawn_up(self.addCleanup, self.directory)

    def store(self, fawn, files, kill_after=None):
        """Returns the keys that were acknowledged."""
        acknowledged, batches, killed = [], queue.SimpleQueue(), threading.Event()
        for batch in in_batches(files) + [None] * WRITERS:
            batches.put(batch)

        def write(client):
            try:
                while batch := batches.get():
                    failed = client.set_many({key: files[key].read_bytes() for key in batch})
                    self.assertEqual(failed, [])
                    acknowledged.extend(batch)
                    if kill_after and len(acknowledged) >= kill_after:
                        killed.set()
                        fawn.kill()
            except (OSError, MemcacheUnexpectedCloseError):
                if not killed.is_set():
                    raise
            finally:
                client.close()

        with ThreadPoolExecutor(WRITERS) as pool:
            list(pool.map(write, [client_of(fawn) for _ in range(WRITERS)]))
        return set(acknowledged)

    def check_replicas(self, files):
        def unsound(store):
            return set(files) - {key for key, value in records_of(store)
                                 if value == files[key].read_bytes()}

        with ThreadPoolExecutor() as pool:
            self.assertEqual(list(pool.map(unsound, self.directory.glob("backend*/data"))),
                             [set()] * 3)

    def test_real_files_survive_on_every_replica(self):
        files = real_files()
        self.assertGreater(len(files), 500)
        acknowledged = self.store(self.up(), files, kill_after=len(files) // 2)
        self.assertLess(len(acknowledged), len(files))

        # Only the rest is stored again, so what follows finds the first half as the kill left it.
        fawn = self.up()
        self.store(fawn, {key: path for key, path in files.items() if key not in acknowledged})
        client = client_of(fawn)
        self.addCleanup(client.close)
        wait_until(lambda: client.stats()[b"curr_items"] == len(files), "the count to settle")
        for batch in in_batches(files):
            found = client.get_many(batch)
            for key in batch:
                self.assertTrue(found.get(key) == files[key].read_bytes(), files[key])
        fawn.kill()
        self.check_replicas(files)

    def ask(self, fawn, request):
        with Wire(fawn.memcached) as wire:
            return wire.ask(request)

    def test_a_token_never_comes_back_and_attributes_last(self):
        fawn = self.up()
        token = self.ask(fawn, b"set k 0 0 1\r\na\r\ngets k\r\n").split()[5]
        kept = self.ask(fawn, b"delete k\r\nms kept 1 F4294967295 q\r\nx\r\nmg kept T0 f t c\r\n")
        fawn.kill()
        fawn = self.up()
        self.assertEqual(self.ask(fawn, b"delete k\r\nmg kept f t c\r\n"),
                         kept.replace(b"DELETED", b"NOT_FOUND"))
        self.assertEqual(self.ask(fawn, b"set k 0 0 1\r\nb\r\ncas k 0 0 1 %s\r\nc\r\n" % token),
                         b"STORED\r\nEXISTS\r\n")

    def test_the_port_of_a_node_that_was_just_killed_can_be_taken(self):
        address = "127.0.0.1:0"
        for _ in range(15):
            fawn = Fawn(self.addCleanup, "serve", "--data-dir", self.directory, "--listen", address)
            address = fawn.cluster
            fawn.kill()

    def test_a_flush_lasts_and_so_does_one_that_is_waiting(self):
        fawn = self.up()
        self.assertEqual(
            self.ask(fawn, b"ms a 1\r\nx\r\nflush_all\r\nms b 1\r\nx\r\nflush_all 2\r\nmg b\r\n"),
            b"HD\r\nOK\r\nHD\r\nOK\r\nHD\r\n")
        fawn.kill()
        fawn = self.up()
        self.assertEqual(self.ask(fawn, b"mg a\r\n"), b"EN\r\n")
        wait_until(lambda: self.ask(fawn, b"mg b\r\n") == b"EN\r\n", "the delayed flush")
        self.assertEqual(self.ask(fawn, b"ms b 1\r\ny\r\nmg b v\r\n"), b"HD\r\nVA 1\r\ny\r\n")


if __name__ == "__main__":
    unittest.main()
