#pragma once

#include <optional>
#include <string>

#include "store/log/directory.hpp"

namespace fawn::store {

/// The file `tiers`, beside the log. It says that the log is not the whole store, and where the
/// rest is.
struct Binding {
  std::string cold_directory;
  std::uint64_t flash_bytes = 0;
  std::uint64_t id = 0;
  std::uint64_t generation = 0;  ///< Rises when the cold store is salvaged.
  /// The cold store has had at least this many batches. With none, it may not exist yet.
  std::uint64_t batches = 0;
  bool is_damaged = false;  ///< The cold store awaits salvage.
  bool incomplete = false;  ///< As in Health.
  bool operator==(const Binding&) const = default;

  /// Of the cold store's own directory, inside the cold directory.
  std::string name() const;
  std::string path() const { return cold_directory + "/" + name(); }

  std::string encode() const;
  static Result<Binding> decode(std::string_view file, const std::string& path);
};

struct StoredBinding {
  std::optional<Binding> binding;  ///< Nothing if there is no such file.
  bool is_whole = true;            ///< Both copies are sound.
};

Job<StoredBinding> read_binding(const Directory& flash);
Job<> save_binding(const Directory& flash, const Binding& binding);

}  // namespace fawn::store
