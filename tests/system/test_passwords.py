"""--password-file, with real clients of each protocol."""

import json
import unittest

import pylibmc
import redis

import binary
from harness import (Wire, fawn_with_password, run_fawn, scratch_directory, split_address,
                     wait_until)

PASSWORD = "open #sesame “ž”"


class Passwords(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.directory = scratch_directory(cls.addClassCleanup)
        cls.file = cls.directory / "password"
        cls.file.write_bytes(f"\ufeff{PASSWORD}\r\n".encode())
        cls.fawn = fawn_with_password(cls.addClassCleanup, cls.directory / "data", cls.file)

    def redis(self, **options):
        client = redis.Redis(*split_address(self.fawn.resp), **options)
        self.addCleanup(client.connection_pool.disconnect)
        return client

    def pylibmc(self, **options):
        return pylibmc.Client([self.fawn.memcached], binary=True, **options)

    def test_redis_py(self):
        self.assertTrue(self.redis(password=PASSWORD).set("redis", 1))
        self.assertRaises(redis.AuthenticationError, self.redis().delete, "redis")
        self.assertRaisesRegex(redis.RedisError, "invalid username-password",
                               self.redis(password=PASSWORD[:-1]).delete, "redis")
        self.assertEqual(self.redis(username="default", password=PASSWORD).get("redis"), b"1")

    def test_pylibmc_with_sasl(self):
        client = self.pylibmc(username="app", password=PASSWORD)
        self.assertTrue(client.set("sasl", 1))
        for stranger in self.pylibmc(), self.pylibmc(username="app", password="wrong"):
            self.assertRaises(pylibmc.Error, stranger.delete, "sasl")
        self.assertEqual(client.get("sasl"), 1)

    def test_a_binary_client_without_it_is_told_so_and_closed(self):
        with Wire(self.fawn.memcached) as wire:
            wire.send(binary.request(binary.VERSION) + binary.request(binary.FLUSHQ))
            self.assertEqual([binary.read_reply(wire).status for _ in range(2)], [0, 0x20])
            self.assertEqual(wire.reader.read(), b"")

    def test_text_authentication(self):
        def login(password):
            credentials = f"app {password}".encode()
            return b"set login 0 0 %d\r\n%s\r\n" % (len(credentials), credentials)
        with Wire(self.fawn.memcached) as wire:
            requests = b"get a\r\n" + login("") + login(PASSWORD) + b"get login\r\n"
            self.assertEqual(wire.ask(requests),
                             b"CLIENT_ERROR unauthenticated\r\n"
                             b"CLIENT_ERROR authentication failure\r\nSTORED\r\nEND\r\n")

    def test_fawns_own_protocol_on_the_memcached_port_is_no_way_round(self):
        done = run_fawn("put", "native", 1, "--cluster", self.fawn.memcached)
        self.assertEqual(done.returncode, 2)
        self.assertIsNone(self.redis(password=PASSWORD).get("native"))

    def test_refusals_are_logged_without_flooding_and_without_the_guess(self):
        for _ in range(100):
            self.assertRaises(redis.RedisError, self.redis(password="my-guess").ping)
        wait_until(lambda: "wrong password" in self.fawn.output(), "the log")
        self.assertLess(self.fawn.output().count("wrong password"), 20)
        self.assertNotIn("my-guess", self.fawn.output())

    def test_bench(self):
        wrong = self.directory / "wrong"
        wrong.write_text("wrong")
        for protocol in "memcached", "resp":
            words = ["bench", "--protocol", protocol, "--server", self.fawn.announced(protocol),
                     "--keys", 50, "--connections", 2, "--warm-up", "0s", "--duration", "50ms"]
            done = run_fawn(*words, "--json", "--password-file", self.file)
            self.assertEqual(done.returncode, 0, done.stderr)
            self.assertEqual(json.loads(done.stdout)["protocol"], protocol)
            self.assertIn(b"give --password-file", run_fawn(*words).stderr)
            self.assertIn(b"was refused", run_fawn(*words, "--password-file", wrong).stderr)

    def test_a_file_that_holds_no_password_stops_the_start(self):
        path = self.directory / "bad"
        for contents, cause in [(b" \r\n", b"is empty"), (b"one\ntwo\n", b"several lines"),
                                ("secret".encode("utf-16"), b"UTF-8"), (b"x" * 513, b"512")]:
            path.write_bytes(contents)
            done = run_fawn("up", "--data-dir", self.directory / "unused", "--password-file", path)
            self.assertEqual(done.returncode, 2)
            self.assertIn(cause, done.stderr)


if __name__ == "__main__":
    unittest.main()
