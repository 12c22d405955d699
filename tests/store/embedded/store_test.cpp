#include "fawn/store.hpp"

#include <gtest/gtest.h>

#include <atomic>
#include <csignal>
#include <future>
#include <map>

#include "store/io/shared_loop.hpp"
#include "store/must.hpp"
#include "tests/damage.hpp"
#include "tests/scratch_directory.hpp"

namespace fawn::tests {
namespace {

using namespace std::chrono_literals;
using store::must;
using Contents = std::map<std::string, std::string>;

constexpr Store::Range upper_half{std::uint64_t{1} << 63, UINT64_MAX};

Contents numbered(int count, std::size_t value_bytes = 100) {
  Contents contents;
  for (int i = 0; i < count; ++i) {
    contents["key" + std::to_string(i)] =
        "value" + std::to_string(i) + std::string(value_bytes, '.');
  }
  return contents;
}

void put_all(Store& store, const Contents& contents) {
  std::vector<Store::Item> items;
  for (const auto& [key, value] : contents) {
    items.push_back({key, value});
  }
  must(store.multi_put(items));
}

Contents contents_of(Store& store) {
  Contents contents;
  must(store.scan([&](const Store::Item& item) {
    EXPECT_TRUE(contents.emplace(item.key, item.value).second) << item.key << " came twice";
    return true;
  }));
  return contents;
}

void on_threads(int count, const std::function<void(int)>& body) {
  std::vector<std::future<void>> threads(count);
  for (int i = 0; i < count; ++i) {
    threads[i] = std::async(std::launch::async, body, i);
  }
  for (auto& thread : threads) {
    thread.get();
  }
}

class Embedded : public testing::Test {
protected:
  void reopen(const Store::Options& options = {}) {
    must(store.close());
    store = must(Store::open(path, options));
  }

  ScratchDirectory scratch;
  std::string path = scratch / "store";
  Store store = must(Store::open(path));
};

TEST_F(Embedded, KeepsPutsAndErasesAcrossEveryKindOfOpening) {
  const std::string binary("\0\xff\r\n", 4);
  for (const int bits : {0, 1, 2, 3, 4, 5, 6, 7}) {
    const std::string round = std::to_string(bits);
    reopen({.sync = (bits & 1) != 0, .direct_io = (bits & 2) != 0, .io_uring = (bits & 4) != 0});
    must(store.put(binary, round));
    must(store.put("empty", ""));
    must(store.put("erased", round));
    must(store.erase("erased"));
    must(store.erase("never there"));
    EXPECT_EQ(must(store.get(binary)), round);
    reopen();
    EXPECT_EQ(contents_of(store), (Contents{{binary, round}, {"empty", ""}}));
  }
}

TEST_F(Embedded, MultiGetAnswersEachKeyInItsPlace) {
  must(store.multi_put(std::vector<Store::Item>{{"a", "old"}, {"b", "2"}, {"a", "1"}}));
  const auto values = store.multi_get(std::vector<std::string_view>{"b", "absent", "", "a", "b"});
  ASSERT_EQ(values.size(), 5U);
  EXPECT_EQ(*values[0], "2");
  EXPECT_EQ(*values[1], std::nullopt);
  EXPECT_EQ(values[2].error().code, ErrorCode::invalid_argument);
  EXPECT_EQ(*values[3], "1");
  EXPECT_EQ(*values[4], "2");
  EXPECT_TRUE(store.multi_get({}).empty());
  EXPECT_TRUE(store.multi_put({}));
}

TEST_F(Embedded, ABatchWithOneItemPastALimitWritesNothing) {
  const std::string longest(4096, 'k');
  const std::string too_long = longest + "k";
  const auto refused = store.multi_put(std::vector<Store::Item>{{"a", "1"}, {too_long, "2"}});
  EXPECT_EQ(refused.error().message, "a key has 4097 bytes; use from 1 to 4096");
  EXPECT_EQ(store.put("a", std::string((64 << 20) + 1, 'v')).error().message,
            "a value has 67108865 bytes; use at most 67108864");
  must(store.put(longest, "fits"));
  EXPECT_EQ(contents_of(store), (Contents{{longest, "fits"}}));
}

TEST_F(Embedded, AnExpiredKeyIsAbsentAndUncoversNoOlderValue) {
  using Time = std::chrono::system_clock::time_point;
  must(store.put("past", "older"));
  must(store.put("past", "x", std::chrono::system_clock::now() - 1s));
  must(store.put("epoch", "x", Time()));
  must(store.put("future", "x", Time::max()));
  for (int round = 0; round < 2; ++round) {
    EXPECT_EQ(must(store.get("past")), std::nullopt);
    EXPECT_EQ(must(store.get("epoch")), std::nullopt);
    EXPECT_EQ(contents_of(store), (Contents{{"future", "x"}}));
    must(store.compact());
    reopen();
  }
}

TEST_F(Embedded, SaysWhyItCannotOpenOrServe) {
  EXPECT_EQ(Store::open(path).error().code, ErrorCode::locked);
  EXPECT_EQ(Store::open(scratch / "no", {.create = false}).error().code, ErrorCode::not_found);
  EXPECT_EQ(Store::open(scratch.path()).error().code, ErrorCode::foreign);
  EXPECT_EQ(Store::open("").error().code, ErrorCode::invalid_argument);
  must(store.close());
  const std::string closed = "cannot use " + path + ": it is closed";
  EXPECT_EQ(store.get("a").error().message, closed);
  EXPECT_EQ(store.put("a", "1").error().message, closed);
  EXPECT_EQ(store.scan([](const Store::Item&) { return true; }).error().message, closed);
}

TEST_F(Embedded, ADamagedRecordIsAnErrorUntilItIsReplaced) {
  put_all(store, numbered(100));
  must(store.close());
  damage_text(path, "value42.");
  store = must(Store::open(path));
  EXPECT_EQ(store.get("key42").error().code, ErrorCode::damaged);
  int visited = 0;
  EXPECT_EQ(store.scan([&](const Store::Item&) { return ++visited > 0; }).error().code,
            ErrorCode::damaged);
  EXPECT_EQ(visited, 99);
  must(store.put("key42", "healed"));
  EXPECT_EQ(contents_of(store).at("key42"), "healed");
}

TEST_F(Embedded, ThreadsReadTheirOwnWritesAndShareSyncs) {
  on_threads(32, [&](int thread) {
    const std::string key = "key" + std::to_string(thread);
    for (int i = 0; i < 30; ++i) {
      must(store.put(key, std::to_string(i)));
      ASSERT_EQ(must(store.get(key)), std::to_string(i));
    }
  });
  EXPECT_EQ(store.stats().keys, 32U);
  EXPECT_LT(store.stats().syncs, store.stats().writes);
}

TEST_F(Embedded, EveryKindOfCallRunsBesideEveryOther) {
  for (const bool io_uring : {true, false}) {
    reopen({.direct_io = io_uring, .io_uring = io_uring});
    const Contents fixed = numbered(300);
    put_all(store, fixed);
    on_threads(12, [&](int thread) {
      const std::string own = "own" + std::to_string(thread);
      for (int i = 0; i < 20; ++i) {
        must(store.put(own, std::to_string(i)));
        EXPECT_EQ(must(store.get(own)), std::to_string(i));
        must(store.erase(own));
        if (thread < 2) {
          must(thread == 0 ? store.compact() : store.checkpoint());
        } else if (thread < 4) {
          Contents seen = contents_of(store);
          std::erase_if(seen, [](const auto& item) { return item.first.starts_with("own"); });
          EXPECT_TRUE(seen == fixed);
        }
      }
    });
    EXPECT_EQ(store.stats().keys, fixed.size());
  }
}

TEST_F(Embedded, AVisitorMayWriteStopOrThrow) {
  reopen({.sync = false});
  Contents contents = numbered(3000, 1000);
  put_all(store, contents);
  EXPECT_TRUE(store.scan([](const Store::Item&) { return false; }));
  EXPECT_THROW((void)store.scan([](const Store::Item&) -> bool { throw std::range_error("no"); }),
               std::range_error);
  int visited = 0;
  must(store.scan([&](const Store::Item& item) {
    ++visited;
    return store.put(item.key, contents[std::string(item.key)] = "rewritten").ok();
  }));
  EXPECT_EQ(visited, 3000);
  EXPECT_EQ(contents_of(store), contents);
}

TEST(SharedLoop, WorkThatACallLeavesBehindGoesOnWhileNobodyCalls) {
  const ScratchDirectory scratch;
  std::vector<std::promise<bool>> outcomes(20);
  const auto shared = must(store::SharedLoop::create(store::IoMethod::automatic));
  for (std::promise<bool>& synced : outcomes) {
    shared->run([&](store::DiskLoop& loop, store::SharedLoop::Call& call) {
      // Some come while the background thread still looks in, and some once it has parked.
      loop.after((&synced - outcomes.data()) * 300us, [&] {
        loop.disk().sync_directory(scratch.path(),
                                   [&](const Result<>& result) { synced.set_value(result.ok()); });
      });
      call.finish();
    });
    ASSERT_EQ(synced.get_future().wait_for(1min), std::future_status::ready);
  }
}

TEST(EmbeddedDeathTest, AnUnsyncedPutOutlivesItsProcess) {
  const ScratchDirectory scratch;
  const auto put_and_die = [&] {
    Store store = must(Store::open(scratch / "store", {.sync = false}));
    must(store.put("a", "1"));
    std::raise(SIGKILL);
  };
  EXPECT_EXIT(put_and_die(), testing::KilledBySignal(SIGKILL), "");
  EXPECT_EQ(must(must(Store::open(scratch / "store")).get("a")), "1");
}

TEST_F(Embedded, SplitAndMergeLoseNoWriteMadeBesideThem) {
  Contents contents = numbered(5000);
  put_all(store, contents);
  Store neighbour = must(store.open_neighbour(scratch / "neighbour"));
  std::atomic<bool> has_merged = false;
  on_threads(2, [&](int thread) {
    if (thread == 0) {
      EXPECT_TRUE(store.split(upper_half, neighbour));
      EXPECT_TRUE(store.merge(upper_half, neighbour));
      has_merged = true;
    }
    for (int i = 0; thread == 1 && !has_merged; ++i) {
      const std::string key = "key" + std::to_string(i % 6000);
      contents[key] = std::to_string(i);
      while (!store.put(key, contents[key]) && !neighbour.put(key, contents[key])) {
      }
    }
  });
  EXPECT_EQ(contents_of(neighbour), Contents());
  EXPECT_TRUE(contents_of(store) == contents);
}

TEST_F(Embedded, ASplitDividesByPositionAndCanBeRepeatedAfterReopening) {
  put_all(store, numbered(200));
  for (int round = 0; round < 2; ++round) {
    reopen();
    Store neighbour = must(store.open_neighbour(scratch / "neighbour"));
    must(store.split(upper_half, neighbour));
    for (const auto& [key, value] : numbered(200)) {
      const bool has_moved = Store::position_of(key) >= upper_half.first;
      EXPECT_EQ(must((has_moved ? neighbour : store).get(key)), value);
      EXPECT_TRUE(!has_moved || store.get(key).error().code == ErrorCode::unavailable);
    }
    EXPECT_EQ(contents_of(store).size() + contents_of(neighbour).size(), 200U);
  }
}

TEST_F(Embedded, APutIsNotRefusedForAnotherThatSharesItsSync) {
  Store neighbour = must(store.open_neighbour(scratch / "neighbour"));
  must(store.split(upper_half, neighbour));
  on_threads(16, [&](int thread) {
    for (int i = 0; i < 30; ++i) {
      const std::string key = std::to_string(thread) + "." + std::to_string(i);
      EXPECT_EQ(store.put(key, "value").ok(), Store::position_of(key) < upper_half.first) << key;
    }
  });
}

TEST_F(Embedded, MoreThreadsThanRingsReadBatchesOfEveryWidth) {
  reopen({.direct_io = true});
  const Contents contents = numbered(300);
  put_all(store, contents);
  std::vector<std::string_view> keys;
  for (const auto& item : contents) {
    keys.push_back(item.first);
  }
  on_threads(40, [&](int thread) {
    for (const std::size_t width : {1, 2, 256, 257, 3 + thread}) {
      const std::vector<Store::Value> values = store.multi_get(std::span(keys).last(width));
      for (std::size_t i = 0; i < width; ++i) {
        EXPECT_EQ(must(values[i]), contents.at(std::string(keys[keys.size() - width + i])));
      }
    }
  });
}

TEST_F(Embedded, ARefusedSplitChangesNothing) {
  Store stranger = must(Store::open(scratch / "stranger"));
  Store neighbour = must(store.open_neighbour(scratch / "neighbour"));
  must(store.put("a", "1"));
  must(neighbour.put("b", "2"));
  EXPECT_EQ(store.split({}, stranger).error().code, ErrorCode::invalid_argument);
  EXPECT_EQ(store.split({}, store).error().code, ErrorCode::invalid_argument);
  EXPECT_EQ(store.split({2, 1}, neighbour).error().code, ErrorCode::invalid_argument);
  EXPECT_EQ(store.split({}, neighbour).error().code, ErrorCode::already_exists);
  EXPECT_EQ(must(store.get("a")), "1");
  EXPECT_EQ(must(neighbour.get("b")), "2");
}

}  // namespace
}  // namespace fawn::tests
