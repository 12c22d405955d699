#pragma once

#include <nlohmann/json_fwd.hpp>

#include "actors/ring/striping.hpp"
#include "store/engine.hpp"
#include "store/io/disk_loop.hpp"
#include "tools/commands/commands.hpp"

namespace fawn::tools {

/// A subcommand that works on the directory of a store that no process has open. A node's
/// data directory may hold a store for each shard, and counts as one.
class StoreCommand : public Command {
public:
  void declare(Options& options) override;
  Result<Exit> run() final;

  const std::string& directory() const { return directory_; }
  const actors::StoreLayout& layout() const { return layout_; }
  /// One for each store of the layout, in its order.
  std::vector<std::string> store_directories() const;
  /// Empty unless it was given.
  const std::string& cold_directory() const { return cold_directory_; }

protected:
  virtual Result<Exit> run_on(store::DiskLoop& loop) = 0;

  /// Opens whatever is readable, and changes no file.
  Result<std::shared_ptr<store::Engine>> inspect(store::DiskLoop& loop,
                                                 const std::string& store_directory) const;
  bool belongs_to_node() const;
  bool wants_json() const { return json_; }

private:
  std::string directory_;
  actors::StoreLayout layout_;
  std::string cold_directory_;
  bool json_ = false;
};

/// Adds bytes as the string `name` if they are UTF-8, and otherwise as `name`_hex.
void add_bytes(nlohmann::ordered_json& object, const std::string& name, std::string_view bytes);
/// As `fawn store dump` and `fawn export` write it.
nlohmann::ordered_json record_json(std::string_view key, std::optional<std::string_view> value,
                                   std::uint32_t flags, std::int64_t expires_ms);
/// One line of ASCII, from which the bytes can be had back: \\ and \xNN are the only escapes.
std::string escape_bytes(std::string_view bytes);
void print_json(const nlohmann::ordered_json& json);

void add_store_stats(Subcommands& all);
void add_store_verify(Subcommands& all);
void add_store_dump(Subcommands& all);
void add_store_repair(Subcommands& all);

}  // namespace fawn::tools
