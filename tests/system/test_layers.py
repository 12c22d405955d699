"""`tools/layers`, on the checkout and on trees with one bad include."""

import subprocess
import unittest
from pathlib import Path

from harness import scratch_directory

LAYERS = Path(__file__).resolve().parents[2] / "tools/layers"


class Layers(unittest.TestCase):
    def judge(self, path, included):
        root = scratch_directory(self.addCleanup)
        for folder in ("actors", "sim", "store", "tools", Path(path).parent):
            (root / folder).mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"#include <vector>\n#include {included}\n")
        return subprocess.run([LAYERS, root], capture_output=True, text=True)

    def test_the_checkout_passes(self):
        subprocess.run([LAYERS], check=True)

    def test_an_include_may_point_down_or_stay_in_its_folder(self):
        for included in ('"actors/wire/items.hpp"', '"actors/backend/vid.hpp"', '"fawn/store.hpp"'):
            self.assertEqual(self.judge("actors/backend/a.cpp", included).returncode, 0)

    def test_any_other_include_fails_with_its_place(self):
        for path, included in [("actors/backend/a.cpp", '"actors/node/node.hpp"'),
                               ("actors/backend/a.hpp", '"actors/frontend/ticket.hpp"'),
                               ("actors/backend/a.hpp", '"../frontend/ticket.hpp"'),
                               ("actors/net/tls/a.cpp", "<actors/interfaces.hpp>"),
                               ("actors/ring/a.cpp", '"fawn/client.hpp"'),
                               ("actors/unlisted/a.cpp", '"store/check.hpp"'),
                               ("store/a.cpp", '"actors/ring/ids.hpp"'),
                               ("sim/a.cpp", '"tools/cli/text.hpp"'),
                               ("tools/a.cpp", "<caf/all.hpp>")]:
            with self.subTest(path=path, included=included):
                done = self.judge(path, included)
                self.assertEqual(done.returncode, 1)
                self.assertIn(f"{path}:2: ", done.stdout)


if __name__ == "__main__":
    unittest.main()
