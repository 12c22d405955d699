"""A node works where the system lacks something that it would use, and says so."""

import os
import unittest

import sandbox
from harness import Fawn, Wire, scratch_directory

VALUE = b"v" * 200_000


class FallbackTest(unittest.TestCase):
    def setUp(self):
        self.directory = scratch_directory(self.addCleanup)

    def start(self, command, *flags, without=None):
        if without and not sandbox.supported():
            self.skipTest("the numbers of this machine's system calls are not known")
        founding = ["--bootstrap", "--replicas", 1] if command == "serve" else []
        return Fawn(self.addCleanup, command, "--data-dir", self.directory / "node", "--listen",
                    "127.0.0.1:0", "--memcached", "127.0.0.1:0", *founding, *flags,
                    prefix=sandbox.prefix(without) if without else ()).wait_until_serving()

    def expect_service(self, count, *words, without=None):
        """Stores `count` values, and reads them after a restart. Returns the first run's log."""
        fawn = self.start(*words, without=without)
        with Wire(fawn.memcached) as wire:
            for number in range(count):
                request = b"set k%d 0 0 %d\r\n%s\r\n" % (number, len(VALUE), VALUE)
                self.assertEqual(wire.ask(request), b"STORED\r\n", fawn.output())
        self.assertEqual(fawn.stop(), 0)
        with Wire(self.start(*words, without=without).memcached) as wire:
            for number in range(count):
                self.assertIn(VALUE, wire.ask(b"get k%d\r\n" % number))
        self.assertNotIn("out of use", fawn.output())
        return fawn.output()

    def test_direct_reads_without_fallocate(self):
        try:
            os.close(os.open(self.directory / "probe", os.O_CREAT | os.O_RDWR | os.O_DIRECT))
        except OSError:
            self.skipTest("the scratch directory has no direct I/O")
        log = self.expect_service(60, "serve", "--direct-reads", without="fallocate")
        stores = len(list(self.directory.glob("node/data/**/manifest")))
        self.assertEqual(log.count("has no fallocate"), stores, log)

    def test_two_tiers_without_direct_io(self):
        cold = self.directory / "cold"
        log = self.expect_service(60, "serve", "--direct-reads", "--cold-dir", cold,
                                  "--flash-size", "4M", without="direct")
        self.assertIn(f"{cold} has no direct I/O", log)
        self.assertIn(f"{self.directory}/node/data has no direct I/O", log)

    def test_a_ring_that_can_be_set_up_and_not_entered(self):
        log = self.expect_service(3, "serve", "--threads", 2, without="io_uring_enter")
        self.assertIn("sockets by epoll, files by threads", log)

    def test_dot_entries_leave_a_new_directory_empty(self):
        for command in ("serve", "up"):
            with self.subTest(command):
                self.directory = scratch_directory(self.addCleanup)
                for name in ("node", "cold"):
                    (self.directory / name / ".snapshot").mkdir(parents=True)
                    (self.directory / name / ".keep").touch()
                self.expect_service(3, command, "--cold-dir", self.directory / "cold",
                                    "--flash-size", "32M")


if __name__ == "__main__":
    unittest.main()
