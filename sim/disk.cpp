#include "sim/disk.hpp"

#include <fnmatch.h>

#include <algorithm>
#include <utility>

#include "sim/disk_process.hpp"
#include "store/check.hpp"

namespace fawn::sim {
namespace {

/// A file that has several names, or is open as well, is counted once in each counting.
std::uint64_t count_bytes(const Inode& inode, std::uint64_t counting) {
  if (std::exchange(inode.last_counting, counting) == counting) {
    return 0;
  }
  std::uint64_t bytes = inode.image.size();
  for (const auto& [name, child] : inode.children) {
    bytes += count_bytes(*child, counting);
  }
  return bytes;
}

FileImage& existing_file(const DirectoryTree& tree, const std::string& path) {
  const std::shared_ptr<Inode> inode = tree.find(path);
  FAWN_CHECK(inode && !inode->is_directory);
  return inode->image;
}

}  // namespace

DiskProcess::DiskProcess(std::shared_ptr<Medium::State> medium, store::Executor& executor)
    : medium_(std::move(medium)), executor_(executor) {
  medium_->processes.push_back(this);
}

void DiskProcess::opened(const Inode& inode) {
  DiskCounters& counters = medium_->counters;
  open_files_.push_back(&inode);
  counters.open_files_peak = std::max(counters.open_files_peak, ++counters.open_files);
}

void DiskProcess::closed(const Inode& inode) {
  const auto found = std::ranges::find(open_files_, &inode);
  if (found != open_files_.end()) {
    open_files_.erase(found);
    --medium_->counters.open_files;
  }
}

std::shared_ptr<void> DiskProcess::lock(const std::shared_ptr<Inode>& directory) {
  if (!directory->lock.expired()) {
    return nullptr;
  }
  std::erase_if(locks_, [](const auto& held) { return held.second.expired(); });
  std::shared_ptr<void> handle = std::make_shared<char>();
  directory->lock = handle;
  locks_.emplace_back(directory, handle);
  return handle;
}

void DiskProcess::enqueue(Operation operation) {
  if (alive_) {
    schedule(next_id_, operation.kind);
    in_flight_.emplace(next_id_++, std::move(operation));
  }
}

void DiskProcess::schedule(std::uint64_t id, Kind kind) {
  const DiskBehaviour& behaviour = medium_->behaviour;
  const store::Duration usual = kind == Kind::sync ? behaviour.sync_latency : behaviour.latency;
  store::Task task = [self = shared_from_this(), id] { self->finish(id); };
  if (usual == store::Duration::zero()) {
    executor_.post(std::move(task));
  } else {
    const auto delay = usual * (0.5 + medium_->dice.fraction());
    executor_.after(std::chrono::duration_cast<store::Duration>(delay), std::move(task));
  }
}

void DiskProcess::finish(std::uint64_t id) {
  if (!alive_) {
    return;
  }
  Medium::State& medium = *medium_;
  const Kind kind = in_flight_.at(id).kind;
  if (medium.hang == Hang::everything || (medium.hang == Hang::syncs && kind == Kind::sync)) {
    ++medium.counters.hung_operations;
    hung_.push_back(id);
    return;
  }
  if (kind != Kind::look) {
    if (medium.planned_cut && medium.counters.steps >= medium.planned_cut->after_step) {
      const store::Task then = std::move(medium.planned_cut->then);
      medium.cut_power();
      if (then) {
        then();
      }
      return;
    }
    ++medium.counters.steps;
  }
  in_flight_.extract(id).mapped().run(true);
}

void DiskProcess::retry_hung_operations() {
  for (const std::uint64_t id : std::exchange(hung_, {})) {
    schedule(id, in_flight_.at(id).kind);
  }
}

void DiskProcess::crash() {
  if (!std::exchange(alive_, false)) {
    return;
  }
  hung_.clear();
  // Dropping a callback may drop the last reference to anything, this process included.
  const std::shared_ptr<DiskProcess> self = shared_from_this();
  const std::map<std::uint64_t, Operation> abandoned = std::exchange(in_flight_, {});
  for (const auto& [id, operation] : abandoned) {
    if (operation.kind == Kind::change && medium_->dice.chance(0.5)) {
      ++medium_->counters.steps;
      operation.run(false);
    }
  }
  for (const auto& [directory, handle] : std::exchange(locks_, {})) {
    if (!handle.expired()) {
      directory->lock.reset();
    }
  }
  medium_->counters.open_files -= std::exchange(open_files_, {}).size();
  std::erase(medium_->processes, this);
}

bool Medium::State::is_on_cold_volume(std::string_view path) const {
  return behaviour.cold_capacity_bytes && (path.starts_with("cold") || path.starts_with("/cold"));
}

std::uint64_t Medium::State::used_bytes(std::string_view path) const {
  ++countings;
  std::uint64_t flash = 0;
  std::uint64_t cold = 0;
  for (const auto& [name, child] : tree.find("/")->children) {
    (is_on_cold_volume(name) ? cold : flash) += count_bytes(*child, countings);
  }
  for (const DiskProcess* process : processes) {
    for (const Inode* inode : process->open_files()) {
      flash += count_bytes(*inode, countings);
    }
  }
  return is_on_cold_volume(path) ? cold : flash;
}

std::uint64_t Medium::State::free_bytes(std::string_view path) const {
  const std::uint64_t capacity =
      is_on_cold_volume(path) ? *behaviour.cold_capacity_bytes : behaviour.capacity_bytes;
  return capacity >= DiskBehaviour::ample_bytes ? capacity
                                                : capacity - std::min(capacity, used_bytes(path));
}

void Medium::State::crash_processes() {
  while (!processes.empty()) {
    processes.back()->crash();
  }
}

void Medium::State::cut_power() {
  planned_cut.reset();
  crash_processes();
  ++counters.power_cuts;
  tree.cut_power(dice, counters);
}

Medium::Medium(std::uint64_t seed, DiskBehaviour behaviour)
    : state_(std::make_shared<State>(State{.dice = DiskDice(seed), .behaviour = behaviour})) {}

Medium::~Medium() {
  state_->crash_processes();
}

DiskBehaviour& Medium::behaviour() {
  return state_->behaviour;
}

const DiskCounters& Medium::counters() const {
  return state_->counters;
}

void Medium::cut_power() {
  state_->cut_power();
}

void Medium::cut_power_after(std::uint64_t steps, store::Task then) {
  state_->planned_cut = {state_->counters.steps + steps, std::move(then)};
}

void Medium::cancel_power_cut() {
  state_->planned_cut.reset();
}

void Medium::hang(Hang what) {
  state_->hang = what;
  for (DiskProcess* process : state_->processes) {
    process->retry_hung_operations();
  }
}

void Medium::wipe() {
  state_->crash_processes();
  state_->tree = DirectoryTree();
}

std::optional<std::string> Medium::flip_random_bit(std::string_view path_part) {
  auto candidates = state_->tree.files();
  const std::string pattern = "*" + std::string(path_part) + "*";
  std::erase_if(candidates, [&](const auto& file) {
    return ::fnmatch(pattern.c_str(), file.first.c_str(), 0) != 0;
  });
  std::uint64_t total = 0;
  for (const auto& [path, file] : candidates) {
    total += file->image.written_bytes();
  }
  std::uint64_t offset = state_->dice.below(total);
  for (const auto& [path, file] : candidates) {
    if (offset < file->image.written_bytes()) {
      flip_bit(path, offset, state_->dice.below(8));
      return path;
    }
    offset -= file->image.written_bytes();
  }
  return std::nullopt;
}

std::vector<std::string> Medium::files() const {
  std::vector<std::string> paths;
  for (const auto& [path, file] : state_->tree.files()) {
    paths.push_back(path);
  }
  return paths;
}

std::uint64_t Medium::used_bytes(std::string_view path) const {
  return state_->used_bytes(path);
}

std::string Medium::read_file(const std::string& path) const {
  const FileImage& image = existing_file(state_->tree, path);
  std::string bytes(image.size(), '\0');
  image.read(0, bytes);
  return bytes;
}

void Medium::flip_bit(const std::string& path, std::uint64_t offset, unsigned bit) {
  FileImage& image = existing_file(state_->tree, path);
  FAWN_CHECK(offset < image.size() && bit < 8);
  image.flip_bit(offset, bit);
  ++state_->counters.bit_flips;
}

void Medium::break_sector(const std::string& path, std::uint64_t offset) {
  FAWN_CHECK(offset < existing_file(state_->tree, path).size());
  state_->tree.find(path)->bad_sectors.push_back(offset - offset % sector_bytes);
}

void Medium::remove_file(const std::string& path) {
  const Link link = state_->tree.link(path);
  FAWN_CHECK(link.target());
  link.point_at(nullptr);
  state_->tree.sync_link(link);
}

void Medium::write_file(const std::string& path, std::string_view bytes) {
  const Link link = state_->tree.make_link(path);
  if (!link.target()) {
    link.point_at(std::make_shared<Inode>());
  }
  state_->tree.sync_link(link);
  FileImage& image = link.target()->image;
  image = FileImage();
  image.write(0, 0, bytes);
  image.sync_through(0);
}

}  // namespace fawn::sim
