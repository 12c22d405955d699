#include "actors/node/shards/store_places.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace fawn::actors {
namespace {

/// A store ignores a file whose name starts with a dot.
constexpr std::string_view label_prefix = ".place-";

std::vector<std::string> names_with(std::string_view prefix,
                                    const std::vector<store::DirectoryEntry>& entries) {
  std::vector<std::string> names;
  for (const store::DirectoryEntry& entry : entries) {
    if (entry.name.starts_with(prefix)) {
      names.push_back(entry.name.substr(prefix.size()));
    }
  }
  return names;
}

}  // namespace

Result<StoreLayout> layout_among(const std::vector<store::DirectoryEntry>& entries,
                                 const std::string& data) {
  const std::vector<std::string> files = names_with(StoreLayout::file_prefix, entries);
  const std::vector<std::string> stripings = names_with(StoreLayout::directory_prefix, entries);
  if (files.empty() && stripings.empty()) {
    return StoreLayout{};
  }
  const auto layout =
      files.size() == 1 ? StoreLayout::parse(std::string(StoreLayout::file_prefix) + files.front())
                        : std::nullopt;
  const auto is_named = [&layout](const std::string& name) {
    return name == layout->main.name() || (layout->other && name == layout->other->name());
  };
  const bool has_root = std::ranges::count(entries, "manifest", &store::DirectoryEntry::name) != 0;
  if (layout && std::ranges::all_of(stripings, is_named) &&
      (!has_root || is_named(Striping().name()))) {
    return *layout;
  }
  if (stripings.size() == 1 && !has_root) {
    return Error{ErrorCode::damaged,
                 fmt::format("{0} must have one empty file that names its stores; make {0}/{1}{2}",
                             data, StoreLayout::file_prefix, stripings.front())};
  }
  return Error{ErrorCode::damaged,
               fmt::format("{} has stores that no {}* file names, and each may hold records; put "
                           "back the file that it had, or a whole copy of the directory",
                           data, StoreLayout::file_prefix)};
}

store::Job<> check_labels(store::Disk& disk, std::string data, StoreLayout layout) {
  for (unsigned index = 0; index < layout.stores(); ++index) {
    const std::string directory = layout.directory(data, index);
    if (directory == data) {
      continue;
    }
    const auto entries = co_await store::call<std::vector<store::DirectoryEntry>>(
        &store::Disk::list, disk, directory);
    if (!entries) {
      continue;  // Opening the store says what is wrong.
    }
    std::string place = directory.substr(data.size() + 1);
    std::ranges::replace(place, '/', '-');
    const std::vector<std::string> labels = names_with(label_prefix, *entries);
    if (labels.empty()) {
      const std::string path = fmt::format("{}/{}{}", directory, label_prefix, place);
      const store::OpenMode mode{.create = true, .writable = true};
      (void)co_await store::call<std::shared_ptr<store::File>>(&store::Disk::open, disk, path,
                                                               mode);
    } else if (labels.size() > 1 || labels.front() != place) {
      co_return Error{ErrorCode::foreign,
                      fmt::format("{} holds the store {}; put each store back in its own place",
                                  directory, fmt::join(labels, " and "))};
    }
  }
  co_return {};
}

}  // namespace fawn::actors
