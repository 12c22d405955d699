#include "sim/disk_image.hpp"

#include <algorithm>
#include <limits>
#include <set>
#include <unordered_set>
#include <utility>

namespace fawn::sim {
namespace {

std::vector<std::string_view> components_of(std::string_view path) {
  std::vector<std::string_view> names;
  while (!path.empty()) {
    const std::string_view name = path.substr(0, path.find('/'));
    path.remove_prefix(std::min(path.size(), name.size() + 1));
    if (!name.empty() && name != ".") {
      names.push_back(name);
    }
  }
  return names;
}

std::shared_ptr<Inode> descend(std::shared_ptr<Inode> inode,
                               std::span<const std::string_view> names) {
  for (const std::string_view name : names) {
    const auto child = inode->children.find(name);
    if (child == inode->children.end()) {
      return nullptr;
    }
    inode = child->second;
  }
  return inode;
}

void collect_files(const Inode& directory, const std::string& prefix,
                   std::map<std::string, std::shared_ptr<Inode>>& files) {
  for (const auto& [name, child] : directory.children) {
    if (child->is_directory) {
      collect_files(*child, prefix + name + "/", files);
    } else {
      files.emplace(prefix + name, child);
    }
  }
}

/// Which of a file's unsynced sector writes reached the drive: those before `prefix`, and a share
/// of the rest.
struct Survival {
  std::size_t prefix = 0;
  double share = 0;
};

Survival choose_survival(DiskDice& dice, std::size_t changes) {
  switch (dice.below(4)) {
    case 0:
      return {};
    case 1:
      return {.prefix = changes};
    case 2:
      return {.prefix = dice.below(changes)};
    default:
      return {.share = dice.fraction()};
  }
}

}  // namespace

std::size_t FileImage::read(std::uint64_t offset, std::span<char> into) const {
  if (offset >= size_) {
    return 0;
  }
  const std::size_t count = std::min<std::uint64_t>(into.size(), size_ - offset);
  const std::size_t copied = offset < bytes_.size() ? bytes_.copy(into.data(), count, offset) : 0;
  std::fill_n(into.data() + copied, count - copied, '\0');
  return count;
}

void FileImage::write(std::uint64_t step, std::uint64_t offset, std::string_view bytes) {
  if (bytes.empty()) {
    return;
  }
  resize(step, std::max(size_, offset + bytes.size()));
  const std::size_t overlap = bytes_.size() > offset ? bytes_.size() - offset : 0;
  bytes = bytes.substr(0, std::max(overlap, bytes.find_last_not_of('\0') + 1));
  if (bytes.empty()) {
    return;
  }
  remember(SectorChange::Kind::written, step, offset, offset + bytes.size());
  bytes_.resize(std::max(bytes_.size(), offset + bytes.size()));
  bytes.copy(bytes_.data() + offset, bytes.size());
}

void FileImage::resize(std::uint64_t step, std::uint64_t size) {
  if (size < bytes_.size()) {
    remember(SectorChange::Kind::truncated, step, size, bytes_.size());
    bytes_.resize(size);
  }
  if (size != size_) {
    size_changes_.push_back({step, std::exchange(size_, size)});
  }
}

void FileImage::flip_bit(std::uint64_t offset, unsigned bit) {
  bytes_.resize(std::max(bytes_.size(), offset + 1));
  bytes_[offset] = static_cast<char>(bytes_[offset] ^ (1 << bit));
}

void FileImage::remember(SectorChange::Kind kind, std::uint64_t step, std::uint64_t from,
                         std::uint64_t to) {
  for (std::uint64_t sector = from / sector_bytes; sector * sector_bytes < to; ++sector) {
    const std::size_t start = std::min(sector * sector_bytes, bytes_.size());
    sector_changes_.push_back({kind, step, sector, bytes_.substr(start, sector_bytes)});
  }
}

void FileImage::undo(const SectorChange& change) {
  const std::size_t start = change.sector * sector_bytes;
  if (!change.before.empty()) {
    bytes_.resize(std::max(bytes_.size(), start + change.before.size()));
  }
  if (start < bytes_.size()) {
    std::fill_n(bytes_.data() + start, std::min<std::size_t>(sector_bytes, bytes_.size() - start),
                '\0');
    change.before.copy(bytes_.data() + start, change.before.size());
  }
}

void FileImage::sync_through(std::uint64_t step) {
  std::erase_if(size_changes_, [&](const SizeChange& change) { return change.step <= step; });
  const auto is_written = [&](const SectorChange& change) {
    return change.step <= step && change.kind != SectorChange::Kind::abandoned;
  };
  if (std::ranges::all_of(sector_changes_, is_written)) {
    sector_changes_ = std::vector<SectorChange>();
    return;
  }
  std::map<std::uint64_t, std::uint64_t> durable_step;
  for (const SectorChange& change : sector_changes_) {
    if (is_written(change)) {
      durable_step[change.sector] = change.step;
    }
  }
  std::erase_if(sector_changes_, [&](const SectorChange& change) {
    const auto durable = durable_step.find(change.sector);
    return durable != durable_step.end() && change.step <= durable->second;
  });
}

void FileImage::abandon_through(std::uint64_t step) {
  for (SectorChange& change : sector_changes_) {
    if (change.step <= step && change.kind == SectorChange::Kind::written) {
      change.kind = SectorChange::Kind::abandoned;
    }
  }
}

std::uint64_t FileImage::undo_some_size_changes(DiskDice& dice) {
  if (size_changes_.empty() || dice.chance(0.5)) {
    return std::numeric_limits<std::uint64_t>::max();
  }
  const SizeChange& first_lost = size_changes_[dice.below(size_changes_.size())];
  size_ = first_lost.before;
  return first_lost.step;
}

void FileImage::cut_power(DiskDice& dice, DiskCounters& counters) {
  const std::uint64_t first_lost_resize = undo_some_size_changes(dice);
  const Survival survival = choose_survival(dice, sector_changes_.size());
  // A sector is written whole, so a change that survives brings the earlier ones with it.
  std::unordered_set<std::uint64_t> settled;
  std::uint64_t lost = 0;
  for (std::size_t i = sector_changes_.size(); i-- > 0;) {
    const SectorChange& change = sector_changes_[i];
    const bool survives = change.kind == SectorChange::Kind::truncated
                              ? change.step < first_lost_resize
                              : change.kind == SectorChange::Kind::written &&
                                    (i < survival.prefix || dice.chance(survival.share));
    if (survives) {
      settled.insert(change.sector);
    } else if (!settled.contains(change.sector)) {
      undo(change);
      ++lost;
    }
  }
  counters.lost_sectors += lost;
  counters.torn_files += lost > 0 && !settled.empty() ? 1 : 0;
  bytes_.resize(std::min(bytes_.size(), size_));
  sector_changes_.clear();
  size_changes_.clear();
}

std::shared_ptr<Inode> Link::target() const {
  const std::string_view only = name;
  return directory ? descend(directory, {&only, 1}) : nullptr;
}

void Link::point_at(std::shared_ptr<Inode> inode) const {
  if (inode) {
    directory->children[name] = std::move(inode);
  } else {
    directory->children.erase(name);
  }
}

DirectoryTree::DirectoryTree() : root_(std::make_shared<Inode>(Inode{.is_directory = true})) {}

std::shared_ptr<Inode> DirectoryTree::find(std::string_view path) const {
  return descend(root_, components_of(path));
}

Link DirectoryTree::link(std::string_view path) const {
  const std::vector<std::string_view> names = components_of(path);
  if (names.empty()) {
    return {};
  }
  const std::shared_ptr<Inode> parent = descend(root_, {names.data(), names.size() - 1});
  return {parent && parent->is_directory ? parent : nullptr, std::string(names.back())};
}

Link DirectoryTree::make_link(std::string_view path) {
  Link link;
  for (const std::string_view name : components_of(path)) {
    if (link.directory && !link.target()) {
      link.point_at(std::make_shared<Inode>(Inode{.is_directory = true}));
    }
    sync_link(link);
    link = {link.directory ? link.target() : root_, std::string(name)};
  }
  return link;
}

std::map<std::string, std::shared_ptr<Inode>> DirectoryTree::files() const {
  std::map<std::string, std::shared_ptr<Inode>> files;
  collect_files(*root_, "", files);
  return files;
}

void DirectoryTree::set(std::uint64_t step, const Link& link, std::shared_ptr<Inode> inode) {
  changes_.push_back({step, {{link, link.target()}}});
  link.point_at(std::move(inode));
}

void DirectoryTree::rename(std::uint64_t step, const Link& from, const Link& to) {
  std::shared_ptr<Inode> moved = from.target();
  changes_.push_back({step, {{from, moved}, {to, to.target()}}});
  from.point_at(nullptr);
  to.point_at(std::move(moved));
}

void DirectoryTree::settle(const std::function<bool(std::uint64_t, const Link&)>& chosen) {
  std::set<Link> settled;
  std::vector<Change> open;
  for (auto change = changes_.rbegin(); change != changes_.rend(); ++change) {
    const bool settles = std::ranges::any_of(change->before, [&](const auto& before) {
      return settled.contains(before.first) || chosen(change->step, before.first);
    });
    if (!settles) {
      open.push_back(std::move(*change));
      continue;
    }
    for (const auto& before : change->before) {
      settled.insert(before.first);
    }
  }
  changes_.assign(open.rbegin(), open.rend());
}

void DirectoryTree::sync_link(const Link& link) {
  settle([&](std::uint64_t, const Link& changed) { return changed == link; });
}

void DirectoryTree::sync_through(std::uint64_t step, const Inode& directory) {
  settle([&](std::uint64_t changed_at, const Link& changed) {
    return changed_at <= step && changed.directory.get() == &directory;
  });
}

void DirectoryTree::cut_power(DiskDice& dice, DiskCounters& counters) {
  const double share = dice.chance(0.25) ? 0 : dice.fraction();
  settle([&](std::uint64_t, const Link&) { return dice.chance(share); });
  counters.lost_names += changes_.size();
  for (; !changes_.empty(); changes_.pop_back()) {
    for (const auto& [link, inode] : changes_.back().before) {
      link.point_at(inode);
    }
  }
  for (const auto& [path, file] : files()) {
    file->image.cut_power(dice, counters);
  }
}

}  // namespace fawn::sim
