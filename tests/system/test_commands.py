"""The fawn command: its help, its errors, `up`, and the commands on keys."""

import json
import re
import signal
import subprocess
import unittest

from harness import (FAWN, PATIENCE, ClusterTest, Fawn, Wire, fawn_up, free_port, run_fawn,
                     scratch_directory, wait_until)

ANY_PORTS = ("--listen", "127.0.0.1:0", "--memcached", "127.0.0.1:0")


def expect_refusal(test, cause, *words, **options):
    done = run_fawn(*words, **options)
    message = done.stderr.decode()
    test.assertEqual((done.returncode, done.stdout), (2, b""), message)
    test.assertEqual(message.count("\n"), 1, message)
    test.assertIn(cause, message)


class Usage(unittest.TestCase):
    def test_every_command_has_help_with_an_example(self):
        listing = run_fawn("--help").stdout.decode().split("Commands:\n")[1].split("\n\n")[0]
        names = [re.split(r"\s\s+", line.strip())[0] for line in listing.splitlines()]
        self.assertLessEqual({"up", "serve", "put", "cluster apply"}, set(names))
        for name in names:
            done = run_fawn(*name.split(), "--help")
            self.assertEqual(done.returncode, 0)
            self.assertIn(f"Example:\n  fawn {name}", done.stdout.decode())
        self.assertRegex(run_fawn("--version").stdout, rb"^fawn \d+\.\d+\.\d+\n$")

    def test_a_mistake_gets_one_line_that_names_it_and_changes_nothing(self):
        directory = scratch_directory(self.addCleanup) / "data"
        for cause, line in [
            ("did you mean 'serve'", "srve"),
            ("did you mean 'status'", "cluster stauts"),
            ("did you mean --backends", "up --backend 3"),
            ("did you mean --replicas", "up -replicas"),
            ("--backends is given twice", "up --backends 3 --backends 4"),
            ("--backends '-1': expected a whole number from 1", "up --backends -1"),
            ("--replicas 3 needs at least as many --backends", "up --backends 2 --replicas 3"),
            ("min-replicas is 4", "up --min-replicas 4"),
            ("expected sync or buffered", "up --durability fast"),
            ("expected a time with its unit", "up --grace 10"),
            ("the most is 64 MiB", "up --max-value-size 1G"),
            ("expected a size", "up --cache-size 1,5G"),
            ("expected HOST:PORT", "up --memcached 11211"),
            ("needs brackets", "up --listen ::1:7400"),
            ("--advertise", "serve --listen 0.0.0.0:0"),
            ("not both", "serve --bootstrap --join 127.0.0.1:1"),
            ("needs manager", "serve --bootstrap --roles backend"),
            ("needs frontend", "serve --roles backend --memcached 127.0.0.1:0"),
            ("one or more of manager", "serve --roles storage"),
            ("--weight 'nan'", "serve --weight nan"),
        ]:
            with self.subTest(line):
                expect_refusal(self, cause, *line.split(), "--data-dir", directory)
        self.assertFalse(directory.exists())
        expect_refusal(self, "VALUE is missing", "put", "key")
        expect_refusal(self, "'--zone' is missing", "serve", "--zone")

    def test_an_unreachable_cluster_is_an_error_and_not_a_miss(self):
        address = f"127.0.0.1:{free_port()}"
        expect_refusal(self, address, "get", "key", "--cluster", address)
        expect_refusal(self, address, "cluster", "status", "--cluster", address)


class Keys(ClusterTest):
    def fawn_on(self, *words, **options):
        done = run_fawn(words[0], "--cluster", self.fawn.cluster, *words[1:], **options)
        return done.returncode, done.stdout

    def test_put_get_and_delete_keep_every_byte(self):
        for key, value in ("plain", b"hello"), ("a key\n", bytes(range(256)) * 4096), ("--x", b""):
            self.assertEqual(self.fawn_on("put", "--", key, "-", stdin=value), (0, b""))
            self.assertEqual(self.fawn_on("get", "--", key), (0, value))
            self.assertEqual(self.fawn_on("delete", "--", key), (0, b""))
            self.assertEqual(self.fawn_on("get", "--", key), (1, b""))
            self.assertEqual(self.fawn_on("delete", "--", key), (1, b""))

    def test_they_share_keys_and_a_port_with_memcached_clients(self):
        self.assertEqual(run_fawn("put", "n", "-5", "--cluster", self.fawn.memcached).returncode, 0)
        self.assertEqual(self.connect().ask(b"get n\r\n"), b"VALUE n 0 2\r\n-5\r\nEND\r\n")

    def test_a_key_expires(self):
        self.assertEqual(self.fawn_on("put", "brief", "x", "--ttl", "50ms"), (0, b""))
        wait_until(lambda: self.fawn_on("get", "brief") == (1, b""), "the key to expire")

    def test_limits_are_named(self):
        cluster = ("--cluster", self.fawn.cluster)
        expect_refusal(self, "4096", "put", "k" * 4097, "x", *cluster)
        expect_refusal(self, "limit is 1048576", "put", "k", "-", *cluster, stdin=bytes(2 << 20))

    def test_output_that_cannot_be_written_is_an_error(self):
        self.fawn_on("put", "k", "value")
        with open("/dev/full", "wb") as full:
            done = subprocess.run([FAWN, "get", "k", "--cluster", self.fawn.cluster], stdout=full,
                                  stderr=subprocess.PIPE)
        self.assertEqual(done.returncode, 2)

    def test_a_taken_port_and_a_locked_directory_are_named(self):
        other = scratch_directory(self.addCleanup)
        for taken, free in ("--memcached", "--listen"), ("--listen", "--memcached"):
            expect_refusal(self, f"{self.fawn.cluster}: the port is already in use; choose another "
                                 f"with {taken}",
                           "up", "--data-dir", other, taken, self.fawn.cluster, free, "127.0.0.1:0")
        self.assertEqual(list(other.iterdir()), [])
        expect_refusal(self, f"process {self.fawn.process.pid}", "up",
                       "--data-dir", self.directory, *ANY_PORTS)


class Up(unittest.TestCase):
    def setUp(self):
        self.directory = scratch_directory(self.addCleanup)

    def status(self, fawn):
        return json.loads(
            run_fawn("cluster", "status", "--wait", "--json", "--cluster", fawn.cluster).stdout)

    def test_a_directory_of_something_else_is_left_alone(self):
        (self.directory / "notes.txt").write_text("mine")
        for command in "up", "serve":
            expect_refusal(self, "notes.txt", command, "--data-dir", self.directory, *ANY_PORTS)
            expect_refusal(self, "ot a directory", command,
                           "--data-dir", self.directory / "notes.txt", *ANY_PORTS)
        self.assertEqual([path.name for path in self.directory.iterdir()], ["notes.txt"])

    def test_it_starts_again_with_the_back_ends_that_it_had(self):
        data = self.directory / "new" / "data"
        fawn = fawn_up(self.addCleanup, data, "--backends", 4, "--replicas", 2)
        self.assertEqual(run_fawn("put", "k", "v", "--cluster", fawn.cluster).returncode, 0)
        fawn.process.send_signal(signal.SIGINT)
        self.assertEqual(fawn.process.wait(PATIENCE), 0, fawn.output())
        expect_refusal(self, "has 4 back-ends", "up", "--data-dir", data, "--backends", 3)

        fawn = fawn_up(self.addCleanup, data, "--io", "threads")
        self.assertIn("back-ends 4, replicas 2", fawn.output())
        done = run_fawn("cluster", "remove", "backend2", "--wait", "--cluster", fawn.cluster)
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertEqual(fawn.stop(), 0, fawn.output())

        fawn = fawn_up(self.addCleanup, data, "--backends", 5)
        self.assertEqual([node["name"] for node in self.status(fawn)["nodes"]],
                         ["backend1", "backend3", "backend4", "backend5", "front"])
        with Wire(fawn.memcached) as wire:
            self.assertEqual(wire.ask(b"mg k v\r\n"), b"VA 1\r\nv\r\n")

    def test_a_config_file_is_read_as_windows_saves_it_and_flags_override_it(self):
        config = self.directory / "fawn.conf"
        text = (f"# trial\r\n\r\nData_Dir = \"{self.directory / 'a #1'}\"\r\nbootstrap = yes\r\n"
                "name = ignored\r\nzone = zürich  # rack 4\r\nreplicas=1\r\nlisten = localhost:0")
        config.write_bytes(text.encode("utf-16"))
        fawn = Fawn(self.addCleanup, "serve", "--config", config, "--name", "chosen")
        [node] = self.status(fawn)["nodes"]
        self.assertEqual((node["name"], node["zone"]), ("chosen", "zürich"))
        self.assertTrue((self.directory / "a #1").is_dir())

    def test_a_bad_config_file_is_refused_by_line(self):
        config = self.directory / "fawn.conf"
        expect_refusal(self, f"cannot read {config}", "serve", "--config", config)
        for cause, text in [
            (":2: unknown setting 'wieght'; did you mean weight", b"\nwieght = 2"),
            (":1: weight '1,5'", b"weight = 1,5"),
            (":2: zone is set twice", b"zone = a\nzone = b"),
            (":1: expected `name = value`", b"zone: a"),
            (":2: this is not UTF-8", b"weight = 2\nzone = z\xfcrich"),
        ]:
            config.write_bytes(text)
            expect_refusal(self, f"{config}{cause}", "serve", "--config", config)


if __name__ == "__main__":
    unittest.main()
