"""What --http serves, and the log."""

import base64
import http.client
import json
import re
import signal
import socket
import subprocess
import unittest

from browser import open_in_browser
from harness import (FAWN, PATIENCE, Fawn, Process, Wire, fawn_up, run_fawn, scratch_directory,
                     wait_until)
from nodes import fill

ANY_PORT = "127.0.0.1:0"


def address_of(fawn):
    return fawn.announced("dashboard").removeprefix("http://")


def get(fawn, path, password=None):
    """The status and the text."""
    connection = http.client.HTTPConnection(address_of(fawn), timeout=PATIENCE)
    basic = base64.b64encode(f"anyone:{password}".encode()).decode()
    connection.request("GET", path, headers={"Authorization": f"Basic {basic}"} if password else {})
    with connection.getresponse() as response:
        return response.status, response.read().decode()


class MonitoringTest(unittest.TestCase):
    def setUp(self):
        self.folder = scratch_directory(self.addCleanup)

    def up(self, *flags):
        return fawn_up(self.addCleanup, scratch_directory(self.addCleanup), *flags)

    def serve(self, name, *flags):
        return Fawn(self.addCleanup, "serve", "--name", name, "--listen", ANY_PORT, "--memcached",
                    ANY_PORT, "--http", ANY_PORT, "--data-dir", scratch_directory(self.addCleanup),
                    *flags)

    def cluster(self, fawn, *words):
        done = run_fawn("cluster", *words, "--cluster", fawn.cluster)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout

    def metrics(self, fawn):
        status, text = get(fawn, "/metrics")
        checked = subprocess.run(["promtool", "check", "metrics"], input=text, text=True,
                                 capture_output=True)
        self.assertEqual((status, checked.returncode, checked.stderr), (200, 0, ""))
        samples = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
        self.assertEqual(len(samples), len(dict(samples)))
        return {name: float(value) for name, value in samples}


class Metrics(MonitoringTest):
    def test_they_count_what_clients_did(self):
        fawn = self.up("--http", ANY_PORT)
        with Wire(fawn.memcached) as wire:
            before = self.metrics(fawn)
            wire.ask(b"set secret 0 0 6\r\nhidden\r\nadd secret 0 0 1\r\nx\r\ndelete absent\r\n")
            for _ in range(50):
                wire.ask(b"get secret\r\n")
            after = self.metrics(fawn)

        def growth(name):
            return after[name] - before.get(name, 0)
        for operation, result, count in [("get", "ok", 50), ("get", "failed", 0), ("set", "ok", 1),
                                         ("add", "not_stored", 1), ("delete", "not_found", 1)]:
            labels = f'node="front",operation="{operation}",result="{result}"'
            self.assertEqual(growth(f"fawn_requests_total{{{labels}}}"), count)
        duration = 'fawn_request_duration_seconds_%s{node="front",kind="%s"%s}'
        self.assertEqual(growth(duration % ("count", "get", "")), 50)
        self.assertEqual(growth(duration % ("bucket", "write", ',le="8.388608"')), 3)
        self.assertEqual(growth(duration % ("bucket", "write", ',le="8e-06"')), 0)
        self.assertGreater(growth(duration % ("sum", "write", "")), 3 * 8e-6)
        self.assertGreater(growth('fawn_cache_hits_total{node="front"}'), 0)
        self.assertEqual(after['fawn_store_keys{node="backend2"}'], 1)
        self.assertEqual(after['fawn_chains{node="backend1",phase="serving"}'],
                         after["fawn_cluster_ranges"])
        self.assertEqual(after['fawn_cluster_nodes{state="up"}'], 4)
        self.assertEqual(after["fawn_connections"], 1)
        self.assertGreater(growth("fawn_sent_bytes_total"), 50 * len("hidden"))
        self.assertNotRegex(get(fawn, "/metrics")[1] + get(fawn, "/dashboard/state")[1],
                            "secret|hidden")

    def test_a_forwarded_request_counts_once_and_odd_names_are_escaped(self):
        first = self.serve("a\\ü", "--bootstrap", "--replicas", 1)
        second = self.serve("b", "--join", first.cluster)
        self.cluster(second, "status", "--wait")
        fill(first.memcached, 200)
        sets = 'fawn_requests_total{node="%s",operation="set",result="ok"}'
        self.assertEqual(self.metrics(first)[sets % "a\\\\ü"], 200)
        self.assertEqual(self.metrics(second)[sets % "b"], 0)


class Port(MonitoringTest):
    def test_several_clusters_start_without_choosing_ports(self):
        clusters = [self.up("--backends", 1) for _ in range(2)]
        self.assertNotEqual(*map(address_of, clusters))
        for fawn in clusters:
            self.assertTrue(address_of(fawn).startswith("127.0.0.1:"))
            self.assertEqual(get(fawn, "/readyz"), (200, "ready\n"))
        self.assertNotIn("dashboard", self.up("--backends", 1, "--http", "none").output())

    def test_a_port_that_was_asked_for_must_be_free(self):
        with socket.create_server(("127.0.0.1", 0)) as taken:
            done = run_fawn("up", "--data-dir", self.folder, "--listen", ANY_PORT, "--memcached",
                            ANY_PORT, "--http", f"127.0.0.1:{taken.getsockname()[1]}")
        self.assertEqual(done.returncode, 2)
        self.assertIn(b"already in use; choose another with --http", done.stderr)

    def test_a_password_guards_all_but_the_health_checks(self):
        (self.folder / "password").write_text("open sesame\n")
        fawn = self.up("--http", ANY_PORT, "--http-password-file", self.folder / "password")
        for path in ["/", "/metrics", "/dashboard/state"]:
            self.assertEqual([get(fawn, path, each)[0] for each in [None, "open", "open sesame"]],
                             [401, 401, 200])
        self.assertEqual([get(fawn, path)[0] for path in ["/healthz", "/readyz"]], [200, 200])
        self.assertIn("the HTTP password is wrong", fawn.output())

    def test_bad_requests_are_answered_and_closed(self):
        fawn = self.up("--http", ANY_PORT, "--threads", 2)
        for request, status in [(b"GET /dashboard/../x HTTP/1.1\r\n\r\n", b"404"),
                                (b"stats\r\n", b"400"), (b"PUT / HTTP/1.1\r\n\r\n", b"405"),
                                (b"GET /" + b"x" * 1_000_000, b"431")]:
            with Wire(address_of(fawn)) as wire:
                wire.send(request)
                wire.socket.shutdown(socket.SHUT_WR)
                self.assertEqual(wire.reader.read()[:12], b"HTTP/1.1 " + status)
        self.assertEqual(fawn.stop(), 0)

    def test_readiness_follows_the_node_and_says_why(self):
        def wait_for(fawn, status, text):
            wait_until(lambda: re.match(f"{status} .*{text}", "%d %s" % get(fawn, "/readyz")), text)
            self.assertEqual(get(fawn, "/healthz"), (200, "ok\n"))
        first, second = self.serve("a", "--bootstrap"), self.serve("b")
        wait_for(first, 503, "ranges that take no writes")
        wait_for(second, 503, "is in no cluster")
        self.assertEqual(self.metrics(second)['fawn_ready{node="b"}'], 0)
        self.cluster(first, "add", second.cluster)
        wait_for(first, 200, "ready")
        wait_for(second, 200, "ready")
        first.kill()
        wait_for(second, 503, "hears no heartbeats")


class Log(MonitoringTest):
    def test_it_says_why_a_node_went(self):
        first = self.serve("a", "--bootstrap", "--replicas", 1, "--log-format", "json")
        second, third = (self.serve(name, "--join", first.cluster, "--roles", "frontend")
                         for name in "bc")
        self.cluster(second, "status", "--wait")
        self.cluster(third, "remove", "b", "--wait")
        third.kill()
        first.wait_for(lambda: "c is down" in first.output(), "the failure")
        self.assertEqual(first.stop(), 0)
        events = [json.loads(line) for line in first.output().splitlines() if line[0] == "{"]
        self.assertEqual(list(events[-1]), ["time", "level", "node", "message"])
        self.assertLessEqual({("info", "a", "b is leaving: an operator has removed it"),
                              ("info", "a", "c is down: it does not answer heartbeats")},
                             {tuple(event.values())[1:] for event in events})

    def test_it_says_why_requests_are_refused_but_not_once_for_each(self):
        lonely = self.serve("a", "--bootstrap", "--request-timeout", "50ms",
                            "--max-value-size", "1K")
        with Wire(lonely.memcached) as wire:
            replies = wire.ask(b"".join(b"set k%d 0 0 1\r\nv\r\n" % n for n in range(200)))
            self.assertEqual(replies.count(b"SERVER_ERROR"), 200)
            wire.ask(b"".join(b"set k 0 0 %d\r\n%s\r\n" % (n, b"v" * n) for n in range(2000, 2050)))
        for cause in ["fewer members than min-replicas", "over --max-value-size"]:
            lines = re.findall(rf"^\S+Z warning .*refused .*{cause}.*$", lonely.output(), re.M)
            self.assertEqual(len(lines), 1, lonely.output())
        self.assertEqual(
            self.metrics(lonely)['fawn_requests_total{node="a",operation="set",result="failed"}'],
            200)

    def test_a_flush_that_no_manager_answers_has_an_unknown_outcome(self):
        first = self.serve("a", "--bootstrap", "--replicas", 1)
        second = self.serve("b", "--join", first.cluster, "--roles", "frontend", "--resp", ANY_PORT,
                            "--request-timeout", "300ms")
        self.cluster(second, "status", "--wait")
        first.pause()
        for address, request in [(second.memcached, b"flush_all"), (second.resp, b"flushall")]:
            with Wire(address) as wire:
                wire.send(request + b"\r\n")
                _, cause = wire.reader.readline().decode().strip().split(" outcome unknown: ")
            self.assertIn(f"refused a request: outcome unknown: {cause}", second.output())

    def test_it_says_why_bad_commands_are_refused_and_quotes_none(self):
        fawn = self.up("--backends", 1, "--resp", ANY_PORT)
        long_key = b"hush" * 70
        binary_get = b"\x80\0\x01\x18\0\0\0\0\0\0\x01\x18" + bytes(12) + long_key
        for address, request, cause in [
                (fawn.memcached, b"hush\r\n", "a memcached command is unknown"),
                (fawn.memcached, b"delete %s noreply\r\n" % long_key, "or has a key of over 250"),
                (fawn.memcached, b"ms hush 1\r\nhush\r\n", "bad data chunk"),
                (fawn.memcached, b"hush" * 3000, "line too long"),
                (fawn.memcached, b"GET /hush HTTP/1.1\r\n", "HTTP to the memcached port"),
                (fawn.memcached, binary_get, "binary memcached command has a key of over 250"),
                (fawn.resp, b"hush hush\r\n", "not one that Fawn has"),
                (fawn.resp, b"get hush hush\r\n", "wrong number of arguments for 'get'"),
                (fawn.resp, b"expire hush 1 hush\r\n", "misused the Redis command 'expire'"),
                (fawn.resp, b"multi\r\nget hush\r\n", "Fawn has no transactions"),
                (fawn.resp, b"*1\r\nhush\r\n", "Protocol error: expected '$'\n")]:
            self.assertNotIn(cause, fawn.output())
            with Wire(address) as wire:
                wire.send(request)
                fawn.wait_for(lambda: cause in fawn.output(), cause)
        self.assertNotIn("hush", fawn.output())

    def test_an_event_is_one_line_whatever_it_names(self):
        (self.folder / "a\nb").write_text("")
        for form in ["text", "json"]:
            done = run_fawn("serve", "--log-format", form, "--data-dir", self.folder / "a\nb")
            line, = done.stderr.decode().splitlines()
            self.assertEqual(done.returncode, 2)
            if form == "json":
                self.assertEqual(json.loads(line)["level"], "error")
                self.assertIn("a\nb", json.loads(line)["message"])
            else:
                self.assertIn("a\\x0ab", line)


class Dashboard(MonitoringTest):
    def texts(self, selector):
        return self.browser.execute_script(
            "return Array.from(document.querySelectorAll(arguments[0]), e => e.textContent)",
            selector)

    def wait_for(self, selector, pattern):
        wait_until(lambda: re.search(pattern, "|".join(self.texts(selector))), pattern)

    def test_it_follows_a_cluster_through_load_a_join_and_a_failure(self):
        first = self.serve("<script>", "--bootstrap", "--replicas", 1, "--zone", "<img/src>")
        page = f"http://{address_of(first)}/"
        self.browser = open_in_browser(self.addCleanup, page)
        self.wait_for("#health", "healthy")
        self.assertEqual(self.texts("#nodes td")[:5], [
            "<script>", "up", first.cluster, "voting manager, frontend, backend", "<img/src>"])
        self.wait_for("#events li", "<script> joins at")
        self.assertEqual(self.texts("main script, main img"), [])
        ranges = len(json.loads(self.cluster(first, "ring", "--json"))["ranges"])
        self.assertEqual(len(self.texts("#ring .serving")), ranges)
        self.assertEqual(len(self.texts("#chains tr")), ranges)

        load = Process(self.addCleanup, [FAWN, "bench", "--server", first.memcached, "--keys", 500,
                                         "--connections", 4, "--rate", 200, "--duration", "1m"])
        self.wait_for("#throughput .legend", r"gets (1[5-9]|2[0-4])\dwrites 0$")
        self.wait_for("#latency .legend", r"get p99 [\d.]+ [µm]s")
        self.assertTrue(self.texts("#latency .series[d^=M]"))
        self.assertEqual(self.texts("#figures dd")[3], "500")
        load.kill()

        source = self.serve("source", "--join", first.cluster, "--roles", "frontend,backend")
        self.cluster(source, "status", "--wait")
        # A join stays under way for as long as its only source is frozen.
        source.pause()
        self.wait_for("#nodes tr", "sourcedown")
        self.serve("newcomer", "--join", first.cluster, "--weight", 2)
        self.wait_for("#joins li", r"newcomer.*copied.*ranges: .*\d+ waiting")
        self.wait_for("#chains tr", "no writes.*waits for source")
        self.assertTrue(self.texts("#ring .unwritable"))
        source.process.send_signal(signal.SIGCONT)
        self.wait_for("#health", "healthy")
        self.assertEqual(self.texts("#joins li"), ["None."])

        self.assertEqual(self.browser.get_log("browser"), [])
        loaded = self.browser.execute_script(
            "return performance.getEntriesByType('resource').map(e => e.name)")
        self.assertEqual([name for name in loaded if not name.startswith(page)], [])
        with self.assertRaisesRegex(Exception, "TrustedHTML"):
            self.browser.execute_script("document.body.innerHTML = '<b>'")
        first.kill()
        self.wait_for("#trouble:not([hidden])", "does not answer")

    def test_a_hidden_page_asks_nothing_until_it_is_shown(self):
        fawn = self.up("--backends", 1, "--http", ANY_PORT)
        self.browser = open_in_browser(self.addCleanup, f"http://{address_of(fawn)}/")
        self.wait_for("#health", "healthy")
        # A headless window is always visible, so the page is told otherwise.
        self.browser.execute_script("""
            window.hide = value => {
              Object.defineProperty(document, "hidden", {value, configurable: true});
              document.dispatchEvent(new Event("visibilitychange"));
            };
            hide(true)""")
        self.wait_for("head title", "^Fawn$")
        self.browser.execute_script("hide(false)")
        self.wait_for("head title", "^Fawn: healthy$")


if __name__ == "__main__":
    unittest.main()
