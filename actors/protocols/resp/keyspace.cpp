#include "actors/protocols/resp/keyspace.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace fawn::actors::resp {
namespace {

constexpr std::uint32_t sample_keys = 512;
/// Clients send INFO as they connect, so it must not wait for a range that is down.
constexpr std::chrono::milliseconds sample_patience{500};
constexpr std::chrono::seconds sample_life{5};

}  // namespace

struct Keyspace::Sampling {
  std::uint64_t all_keys = 0;
  std::function<void(std::string)> done;
  Sample sample;

  void finish() {
    if (done) {
      std::exchange(done, nullptr)(sample.line(all_keys));
    }
  }
};

std::string Keyspace::Sample::line(std::uint64_t all_keys) const {
  const std::uint64_t expires = is_whole || keys == 0 ? expiring : all_keys * expiring / keys;
  return fmt::format("db0:keys={},expires={},avg_ttl={:.0f}\r\n", all_keys,
                     std::min(expires, all_keys),
                     expiring == 0 ? 0 : lifetimes_ms / static_cast<double>(expiring));
}

void Keyspace::describe(std::uint64_t keys, std::function<void(std::string)> done) {
  if (keys == 0 || (keys > sample_keys && executor_.now() < kept_until_)) {
    return done(keys == 0 ? "" : kept_.line(keys));
  }
  const auto sampling = std::make_shared<Sampling>(Sampling{keys, std::move(done)});
  executor_.after(sample_patience, lifetime_.guard([sampling] { sampling->finish(); }));
  read_page(sampling, 0);
}

void Keyspace::read_page(const std::shared_ptr<Sampling>& sampling, store::Position cursor) {
  const auto take = [this, sampling](const Result<ScanPage>& page) {
    if (!page || !sampling->done) {
      return sampling->finish();
    }
    Sample& sample = sampling->sample;
    const std::int64_t now_ms = service_.now_ms();
    for (const ScannedItem& item : page->items) {
      ++sample.keys;
      sample.expiring += item.expires_ms != 0 ? 1 : 0;
      sample.lifetimes_ms += static_cast<double>(std::max(item.expires_ms, now_ms) - now_ms);
    }
    sample.is_whole = page->cursor == 0;
    if (!sample.is_whole && sample.keys < sample_keys) {
      return read_page(sampling, page->cursor);
    }
    if (!sample.is_whole) {
      kept_ = sample;
      kept_until_ = executor_.now() + sample_life;
    }
    sampling->finish();
  };
  service_.scan({.cursor = cursor, .items_max = sample_keys}, lifetime_.guard(take));
}

}  // namespace fawn::actors::resp
