#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "tools/bench/store/data_set.hpp"
#include "tools/bench/store/meters.hpp"

namespace fawn::tools {

/// Reads in flight, for every store and for the device's limit.
inline constexpr unsigned read_depth = 128;
/// Synced puts in flight.
inline constexpr unsigned put_depth = 64;
/// The cache that a peer is given: about what the index of Fawn's log takes for a key.
inline constexpr std::uint64_t cache_bytes_per_key = 8;

/// In a smaller store, buffers of fixed size hide what the index takes.
inline constexpr std::uint64_t memory_keys_min = 1'000'000;

/// One store's part in the benchmark.
struct Trial {
  const DataSet& data;
  std::string directory;
  std::chrono::nanoseconds time_box;  ///< Of each phase that could go on for ever.
  bool io_uring = true;
  std::uint64_t index_bytes = 0;  ///< Fawn's budget of RAM; 0 for its default.
  /// Overwrites, in multiples of the number of keys: before the measurement, and in it.
  double warm_up_passes = 1;
  double passes = 1;
};

/// Beside the store, and removed with it.
inline std::string spare_directory(const Trial& trial, const std::string& name) {
  return trial.directory + "-" + name;
}

/// A loaded store, as many threads use it. Failures are thrown.
class OpenStore {
public:
  using Visit = std::function<void(std::string_view key, std::optional<std::string_view> value)>;

  virtual ~OpenStore() = default;
  virtual void get(std::span<const std::string_view> keys, const Visit& visit) = 0;
  virtual void put_synced(std::string_view key, std::string_view value) = 0;
  /// Nothing if the store does not count them.
  virtual std::optional<std::uint64_t> device_reads() { return std::nullopt; }
  virtual std::optional<std::uint64_t> index_bytes() { return std::nullopt; }
};

/// Gets the `width` keys numbered `number(0)`, `number(1)` and so on in one call.
template <class Number>
void get_and_check(OpenStore& store, const DataSet& data, std::size_t width, const Number& number) {
  std::array<BenchKey, read_depth> keys;
  std::array<std::string_view, read_depth> views;
  for (std::size_t i = 0; i < width; ++i) {
    keys[i] = DataSet::key(number(i));
    views[i] = keys[i].view();
  }
  store.get({views.data(), width},
            [&data, are_present = number(0) < data.keys()](auto key, auto found) {
              data.check(key, are_present, found);
            });
}

/// A named part of a trial, which runs in a process of its own and a cold page cache.
struct Phase {
  std::string name;
  std::function<Figures(const Trial&)> run;
};

struct Contender {
  std::string name;
  /// The first makes the data that the others use.
  std::vector<Phase> phases;
};

/// How the reads in flight are shared out: `threads` times `read_depth / threads` keys a call.
struct ReadShapes {
  std::vector<unsigned> threads;
  /// The store cannot bypass the page cache, so it is measured only until that holds a tenth of it.
  bool fills_page_cache = false;
};

using Opener = std::function<std::unique_ptr<OpenStore>(const Trial&)>;

/// The phases that every store goes through: "load", "gets" and "puts". `load` returns once the
/// data is on stable storage and ready to be read, with any figures of its own.
Contender make_contender(std::string name, std::function<Figures(const Trial&)> load,
                         const Opener& open, ReadShapes shapes);

/// Runs `body(number)` on each of `threads` threads, and throws what one of them throws.
void in_parallel(unsigned threads, const std::function<void(unsigned)>& body);

Contender fawn_contender();
/// The last of Fawn's phases, which drive its engine as a node does.
std::vector<Phase> maintenance_phases();
/// Leaves the store as a crash does.
Figures measure_overwrites(const Trial& trial);

}  // namespace fawn::tools
