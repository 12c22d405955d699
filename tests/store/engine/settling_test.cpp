// Finding the records that overwrites replace.

#include <random>

#include "store/engine/position_queue.hpp"
#include "tests/store/engine/rig.hpp"

namespace fawn::store {
namespace {

TEST(Settling, AnOverwriteReadsOnlyTheOldRecordHoweverLongItWaits) {
  constexpr std::size_t count = 1000;
  Rig rig;
  rig.options.segment_bytes = 4 << 20;
  rig.open();
  std::vector<std::string> keys(count);
  std::vector<Write> writes(count);
  for (std::size_t i = 0; i < count; ++i) {
    keys[i] = key_of(i);
    writes[i] = {.position = position_of(keys[i]), .key = keys[i], .value = "value"};
  }
  must(rig.call<void>(&Engine::write, std::span<const Write>(writes)));
  must(rig.call<void>(&Engine::write, std::span<const Write>(writes)));
  EXPECT_EQ(rig.engine->stats().device_reads, count);
  EXPECT_EQ(rig.engine->stats().keys, count);
}

TEST(Settling, TheQueueAgreesWithADequeWhenShortAndWhenLong) {
  std::mt19937_64 random(1);
  PositionQueue queue;
  std::deque<Position> model;
  for (int round = 0; round < 60; ++round) {
    const std::uint64_t most = round % 10 == 5 ? 30'000 : 200;
    for (std::uint64_t added = random() % most; added > 0; --added) {
      queue.push_back(model.emplace_back(random()));
    }
    const std::size_t asked = random() % (2 * model.size() + 2);
    const auto end = model.begin() + static_cast<std::ptrdiff_t>(std::min(asked, model.size()));
    const std::vector<Position> oldest = queue.front(asked);
    ASSERT_EQ(oldest, std::vector(model.begin(), end));
    queue.pop_front(oldest.size());
    model.erase(model.begin(), end);
    ASSERT_EQ(queue.size(), model.size());
  }
}

}  // namespace
}  // namespace fawn::store
