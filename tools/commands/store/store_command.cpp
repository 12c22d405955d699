#include "tools/commands/store/store_command.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "actors/node/shards/store_places.hpp"
#include "store/offline.hpp"
#include "tools/bench/store/benchmark.hpp"
#include "tools/cli/progress.hpp"
#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

namespace fs = std::filesystem;

/// An interrupted repair may have moved `data` aside and not yet replaced it.
bool holds_node_data(const fs::path& directory) {
  std::error_code ignored;
  return fs::is_directory(directory / "data", ignored) ||
         fs::is_directory(directory / "data.damaged", ignored);
}

/// The store that the user means by a store's directory or a node's.
Result<std::string> locate_store(const fs::path& given) {
  if (given.empty()) {
    return invalid("DIR is empty; name the directory of a store or of a node");
  }
  if (holds_node_data(given)) {
    return (given / "data").string();
  }
  std::error_code ignored;  // Opening the store reports it better.
  std::vector<std::string> nodes;
  for (const fs::path& entry : fs::directory_iterator(given, ignored)) {
    if (holds_node_data(entry)) {
      nodes.push_back(printable(entry.string()));
    }
  }
  std::sort(nodes.begin(), nodes.end());
  if (!nodes.empty()) {
    return invalid(fmt::format("{} holds nodes with a store each; choose one of {}",
                               printable(given.string()), fmt::join(nodes, ", ")));
  }
  if (fs::is_directory(given / "control", ignored)) {
    return invalid(fmt::format("{} is a node that stores no keys; choose a back-end's directory",
                               printable(given.string())));
  }
  return given.string();
}

}  // namespace

void StoreCommand::declare(Options& options) {
  options.argument("DIR", directory_, "The directory of a store, or of a node that is stopped");
  options.text("cold-dir", "DIR", cold_directory_, "The store's cold directory, if it has moved");
  options.flag("json", json_, "Print JSON");
}

Result<Exit> StoreCommand::run() {
  FAWN_LET_OR_RETURN(located, locate_store(directory_));
  directory_ = *std::move(located);
  FAWN_LET_OR_RETURN(loop, store::DiskLoop::create());
  const auto entries = (*loop)->await<std::vector<store::DirectoryEntry>>(
      [&](auto done) { (*loop)->disk().list(directory_, std::move(done)); });
  if (entries) {  // Otherwise opening the store reports it better.
    FAWN_LET_OR_RETURN(layout, actors::layout_among(*entries, directory_));
    layout_ = *layout;
  }
  return run_on(**loop);
}

std::vector<std::string> StoreCommand::store_directories() const {
  std::vector<std::string> directories;
  for (unsigned index = 0; index < layout_.stores(); ++index) {
    directories.push_back(layout_.directory(directory_, index));
  }
  return directories;
}

bool StoreCommand::belongs_to_node() const {
  std::error_code ignored;
  fs::path data = fs::weakly_canonical(fs::absolute(directory_) / ".", ignored);
  data = data.has_filename() ? data : data.parent_path();
  if (data.parent_path().filename().string().starts_with(actors::StoreLayout::directory_prefix)) {
    data = data.parent_path().parent_path();
  }
  return fs::is_directory(data.parent_path() / "control", ignored);
}

Result<std::shared_ptr<store::Engine>> StoreCommand::inspect(
    store::DiskLoop& loop, const std::string& store_directory) const {
  std::optional<Result<std::shared_ptr<store::Engine>>> opened;
  store::EngineOptions options = store::inspection_options(store_directory, cold_directory_);
  options.open_files_max = store::open_files_share();
  store::Engine::open(loop, loop.disk(), options, [&](auto engine) { opened = std::move(engine); });
  Progress progress("reading the index");
  loop.run_until([&] {
    progress.update(0, 0);
    return opened.has_value();
  });
  return std::move(*opened);
}

void add_bytes(nlohmann::ordered_json& object, const std::string& name, std::string_view bytes) {
  if (is_utf8(bytes)) {
    object[name] = bytes;
  } else {
    const std::span octets(reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size());
    object[name + "_hex"] = fmt::format("{:02x}", fmt::join(octets, ""));
  }
}

nlohmann::ordered_json record_json(std::string_view key, std::optional<std::string_view> value,
                                   std::uint32_t flags, std::int64_t expires_ms) {
  nlohmann::ordered_json object;
  add_bytes(object, "key", key);
  if (value) {
    add_bytes(object, "value", *value);
  }
  if (flags != 0) {
    object["flags"] = flags;
  }
  if (expires_ms != 0) {
    object["expires_ms"] = expires_ms;
  }
  return object;
}

std::string escape_bytes(std::string_view bytes) {
  std::string line;
  for (const unsigned char byte : bytes) {
    if (byte == '\\') {
      line += "\\\\";
    } else if (byte >= ' ' && byte <= '~') {
      line += static_cast<char>(byte);
    } else {
      fmt::format_to(std::back_inserter(line), "\\x{:02x}", byte);
    }
  }
  return line;
}

void print_json(const nlohmann::ordered_json& json) {
  // A path need not be UTF-8.
  fmt::print("{}\n", json.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace));
}

void add_store(Subcommands& all) {
  add_store_stats(all);
  add_store_verify(all);
  add_store_dump(all);
  add_store_repair(all);
  all.push_back(store_benchmark({fawn_contender()}, {traces::fawn_player()}));
}

}  // namespace fawn::tools
