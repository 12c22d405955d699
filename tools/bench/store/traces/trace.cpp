#include "tools/bench/store/traces/trace.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <random>
#include <stdexcept>

#include "store/log/bytes.hpp"
#include "tools/bench/store/data_set.hpp"
#include "tools/bench/store/traces/chunks.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools::traces {
namespace {

constexpr std::size_t xbox_key_bytes = 92;
constexpr std::size_t xbox_value_bytes = 1200;
constexpr double xbox_set_share = 1 / 8.5;
// The paper does not give these two.
constexpr double xbox_new_key_share = 0.5;
constexpr double xbox_absent_share = 0.05;

constexpr std::size_t chunk_value_bytes = 44;
constexpr std::size_t chunk_record_bytes = sizeof(ChunkHash) + chunk_value_bytes;
constexpr double unique_chunk_share = 12.0 / 28;

/// Bytes that cannot be compressed, and that differ with `choice`.
std::string_view noise_at(std::uint64_t choice, std::size_t bytes) {
  constexpr std::size_t choices = 65521;
  static const std::string noise = [] {
    std::string made(choices + xbox_value_bytes, '\0');
    std::generate(made.begin(), made.end(), std::mt19937());
    return made;
  }();
  return std::string_view(noise).substr(choice % choices, bytes);
}

class TraceDice {
public:
  explicit TraceDice(unsigned client) : random_(client) {}

  bool chance(double probability) { return fraction() < probability; }
  /// One of `count` keys, the later ones more often: half the draws fall in the last eighth.
  std::uint64_t recent(std::uint64_t count) {
    const double root = fraction();
    return count - 1 - static_cast<std::uint64_t>(root * root * root * static_cast<double>(count));
  }

private:
  double fraction() { return static_cast<double>(random_() >> 11) / 0x1p53; }

  std::mt19937_64 random_;
};

std::uint64_t number_of(unsigned client, std::uint64_t index) {
  return std::uint64_t{client} << 48 | index;
}

class XboxClient final : public TraceClient {
public:
  XboxClient(unsigned client, std::uint64_t operations)
      : client_(client), dice_(client), steps_(operations / step_width) {
    updates_.reserve(operations / 8);
    keys_.fill(fmt::format("{:.<{}}", "primetime.session.", xbox_key_bytes));
  }

private:
  bool plan() override {
    std::size_t slot = 0;
    for (std::size_t i = 0; i < step_width; ++i) {
      if (!dice_.chance(xbox_set_share)) {
        const bool is_absent = updates_.empty() || dice_.chance(xbox_absent_share);
        const std::uint64_t index =
            is_absent ? (1ULL << 47) + steps_ * step_width + i : dice_.recent(updates_.size());
        expected_[slot] = is_absent ? std::nullopt : std::optional(value_of(index));
        gets.push_back(spell(slot++, index));
      }
    }
    for (; slot < step_width; ++slot) {
      const bool is_new = updates_.empty() || dice_.chance(xbox_new_key_share);
      const std::uint64_t index = is_new ? updates_.size() : dice_.recent(updates_.size());
      ++(is_new ? updates_.emplace_back() : updates_[index]);
      sets.push_back({spell(slot, index), value_of(index)});
    }
    return steps_-- > 0;
  }

  bool accepts(std::size_t index, std::optional<std::string_view> value) override {
    return value == expected_[index];
  }

  std::string_view spell(std::size_t slot, std::uint64_t index) {
    DataSet::key(number_of(client_, index)).view().copy(&keys_[slot][18], sizeof(BenchKey));
    return keys_[slot];
  }

  std::string_view value_of(std::uint64_t index) const {
    return noise_at(number_of(client_, index) * 257 + updates_[index], xbox_value_bytes);
  }

  unsigned client_;
  TraceDice dice_;
  std::uint64_t steps_;
  std::vector<std::uint8_t> updates_;  ///< By key.
  std::array<std::string, step_width> keys_;
  std::array<std::optional<std::string_view>, step_width> expected_;
};

/// Looks each chunk up, and stores those that the store has not seen.
class Deduplicator final : public TraceClient {
public:
  /// `chunks` outlive this, and `unique` of them are different.
  Deduplicator(const std::vector<ChunkHash>& chunks, std::uint64_t unique)
      : chunks_(chunks), unique_(unique) {}

private:
  bool plan() override {
    for (; next_ < chunks_.size() && gets.size() < step_width; ++next_) {
      gets.emplace_back(chunks_[next_].data(), sizeof(ChunkHash));
    }
    if (gets.empty() && sets_made != unique_) {
      throw std::runtime_error(
          fmt::format("the store took {} chunks as new, and {} are", sets_made, unique_));
    }
    return !gets.empty();
  }

  bool accepts(std::size_t index, std::optional<std::string_view> value) override {
    const std::string_view key = gets[index];
    if (!value && std::ranges::count(sets, key, &Set::key) == 0) {
      sets.push_back({key, chunk_value(key)});
    }
    return !value || *value == chunk_value(key);
  }

  const std::vector<ChunkHash>& chunks_;
  std::uint64_t unique_;
  std::size_t next_ = 0;
};

using ChunkLists = std::vector<std::vector<ChunkHash>>;

/// One list a client. The description gets the counts.
Trace trace_of_chunks(Trace trace, ChunkLists given) {
  const auto lists = std::make_shared<const ChunkLists>(std::move(given));
  std::vector<std::uint64_t> unique;
  std::uint64_t chunks = 0;
  for (std::vector<ChunkHash> sorted : *lists) {
    std::sort(sorted.begin(), sorted.end());
    unique.push_back(std::unique(sorted.begin(), sorted.end()) - sorted.begin());
    chunks += sorted.size();
    trace.data_bytes += unique.back() * chunk_record_bytes;
  }
  trace.description += fmt::format("{} chunks, {} unique; 20 B keys, 44 B values", chunks,
                                   trace.data_bytes / chunk_record_bytes);
  trace.record_bytes = chunk_record_bytes;
  trace.make_clients = [lists, unique] {
    TraceClients clients;
    for (std::size_t i = 0; i < unique.size(); ++i) {
      clients.push_back(std::make_unique<Deduplicator>((*lists)[i], unique[i]));
    }
    return clients;
  };
  return trace;
}

}  // namespace

bool TraceClient::next_step() {
  sets_made += sets.size();
  gets.clear();
  sets.clear();
  return plan();
}

void TraceClient::answer(std::size_t index, std::optional<std::string_view> value) {
  ++(value ? hits : misses);
  if (!accepts(index, value)) {
    throw std::runtime_error(value ? "a get gave the wrong value" : "a get missed a stored key");
  }
}

std::string chunk_key(std::uint64_t number) {
  std::string key(sizeof(ChunkHash), '\0');
  const BenchKey spelled = DataSet::key(number);
  store::put_fixed(store::put_fixed(key.data(), store::checksum(spelled.view())), spelled.digits);
  return key;
}

std::string_view chunk_value(std::string_view key) {
  return noise_at(store::load<std::uint64_t>(key.data()), chunk_value_bytes);
}

Trace xbox_trace(std::uint64_t operations, unsigned clients) {
  constexpr std::size_t record_bytes = xbox_key_bytes + xbox_value_bytes;
  const double keys = static_cast<double>(operations) * xbox_set_share * xbox_new_key_share;
  return {.name = "xbox",
          .description = "92 B keys, 1200 B values, 7.5 gets a set",
          .data_bytes = static_cast<std::uint64_t>(keys) * record_bytes,
          .record_bytes = record_bytes,
          .make_clients = [operations, clients] {
            TraceClients made;
            for (unsigned client = 0; client < clients; ++client) {
              made.push_back(std::make_unique<XboxClient>(client, operations / clients));
            }
            return made;
          }};
}

Trace dedup_trace(std::uint64_t operations, unsigned clients) {
  const auto chunks =
      static_cast<std::uint64_t>(static_cast<double>(operations) / (1 + unique_chunk_share));
  ChunkLists lists(clients, std::vector<ChunkHash>(chunks / clients));
  for (unsigned client = 0; client < clients; ++client) {
    TraceDice dice(client);
    std::uint64_t unique = 0;
    for (ChunkHash& chunk : lists[client]) {
      const bool is_new = unique == 0 || dice.chance(unique_chunk_share);
      const std::uint64_t index = is_new ? unique++ : dice.recent(unique);
      chunk_key(number_of(client, index)).copy(chunk.data(), chunk.size());
    }
  }
  return trace_of_chunks({.name = "dedup"}, std::move(lists));
}

Trace tree_trace(const std::string& directory, unsigned clients) {
  const ChunkedTree tree = chunk_tree(directory);
  ChunkLists lists(clients);
  for (const ChunkHash& chunk : tree.hashes) {
    lists[store::load<std::uint32_t>(&chunk[16]) % clients].push_back(chunk);
  }
  Trace trace{"tree", false, fmt::format("{} files, {}, ", tree.files, format_size(tree.bytes))};
  return trace_of_chunks(std::move(trace), std::move(lists));
}

}  // namespace fawn::tools::traces
