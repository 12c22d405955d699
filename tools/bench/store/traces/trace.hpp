#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace fawn::tools::traces {

/// One of a trace's clients, which have no key in common. It works in steps: some gets at once,
/// and then some sets, which are durable before its next step.
class TraceClient {
public:
  static constexpr std::size_t step_width = 32;
  struct Set {
    std::string_view key;
    std::string_view value;
  };

  virtual ~TraceClient() = default;

  /// False at the end. The views in `gets` and `sets` last until the next call.
  bool next_step();
  /// To `gets[index]`. Throws if it is wrong, and may add to `sets`.
  void answer(std::size_t index, std::optional<std::string_view> value);

  std::vector<std::string_view> gets;
  std::vector<Set> sets;

  std::uint64_t hits = 0;
  std::uint64_t misses = 0;
  std::uint64_t sets_made = 0;

private:
  virtual bool plan() = 0;
  virtual bool accepts(std::size_t index, std::optional<std::string_view> value) = 0;
};

using TraceClients = std::vector<std::unique_ptr<TraceClient>>;

struct Trace {
  std::string name;
  bool is_synthetic = true;
  std::string description;
  std::uint64_t data_bytes = 0;  ///< Of the keys and values that are left at the end.
  std::size_t record_bytes = 0;
  std::function<TraceClients()> make_clients;
};

// Shaped like the two traces of the FlashStore paper.
Trace xbox_trace(std::uint64_t operations, unsigned clients);
Trace dedup_trace(std::uint64_t operations, unsigned clients);
/// Deduplicates the files under `directory`, which are cut into chunks and hashed here.
Trace tree_trace(const std::string& directory, unsigned clients);

/// A record of the dedup trace's size. No two numbers have the same key.
std::string chunk_key(std::uint64_t number);
std::string_view chunk_value(std::string_view key);

}  // namespace fawn::tools::traces
