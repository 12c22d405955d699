// What each call of the Disk and File interfaces does to a simulated medium.

#include <algorithm>
#include <cerrno>
#include <utility>

#include "sim/disk_cold.hpp"
#include "sim/disk_process.hpp"
#include "store/fallible.hpp"
#include "store/io/file_error.hpp"

namespace fawn::sim {
namespace {

using store::BufferOwner;
using store::Callback;
using store::file_error;
using Kind = DiskProcess::Kind;
using State = Medium::State;

bool strikes(State& medium, double chance, std::uint64_t& counter) {
  const bool struck = medium.dice.chance(chance);
  counter += struck ? 1 : 0;
  return struck;
}

class SimulatedFile final : public store::File, public std::enable_shared_from_this<SimulatedFile> {
public:
  SimulatedFile(std::shared_ptr<DiskProcess> process, std::shared_ptr<Inode> inode,
                std::string path, store::OpenMode mode)
      : process_(std::move(process)),
        inode_(std::move(inode)),
        path_(std::move(path)),
        mode_(mode),
        opened_bytes_(inode_->image.size()) {
    process_->opened(*inode_);
  }
  ~SimulatedFile() override { process_->closed(*inode_); }

  std::uint64_t opened_bytes() const override { return opened_bytes_; }
  std::uint32_t alignment() const override { return mode_.direct ? sector_bytes : 1; }

  void read(std::uint64_t offset, std::span<char> into, BufferOwner owner,
            Callback<std::size_t> done) override {
    process_->start(Kind::look, std::move(done),
                    [self = shared_from_this(), offset, into, owner = std::move(owner)](
                        State& medium) { return self->read_now(medium, offset, into); });
  }

  void write(std::uint64_t offset, std::span<const char> bytes, BufferOwner owner,
             Callback<> done) override {
    process_->start(Kind::change, std::move(done),
                    [self = shared_from_this(), offset, bytes, owner = std::move(owner)](
                        State& medium) { return self->write_now(medium, offset, bytes); });
  }

  void sync(Callback<> done) override {
    process_->start(Kind::sync, std::move(done),
                    [self = shared_from_this(), step = process_->medium().counters.steps](
                        State& medium) { return self->sync_now(medium, step); });
  }

  void allocate(std::uint64_t bytes, Callback<> done) override {
    process_->start(
        Kind::change, std::move(done), [self = shared_from_this(), bytes](State& medium) {
          return self->resize_now(medium, "grow", std::max(bytes, self->inode_->image.size()));
        });
  }

  void truncate(std::uint64_t bytes, Callback<> done) override {
    process_->start(Kind::change, std::move(done),
                    [self = shared_from_this(), bytes](State& medium) {
                      return self->resize_now(medium, "truncate", bytes);
                    });
  }

private:
  bool is_aligned(std::uint64_t offset, std::span<const char> bytes) const {
    const auto address = reinterpret_cast<std::uintptr_t>(bytes.data());
    return (offset | bytes.size() | address) % alignment() == 0;
  }

  /// How much of the first `size` bytes the file can have.
  std::uint64_t room_for(State& medium, std::uint64_t size) const {
    const std::uint64_t held = inode_->image.size();
    const std::uint64_t room =
        size <= held ? size : std::min(size, held + medium.free_bytes(path_));
    medium.counters.no_space_errors += room < size ? 1 : 0;
    return room;
  }

  Result<std::size_t> read_now(State& medium, std::uint64_t offset, std::span<char> into) const {
    ++medium.counters.reads;
    if (!is_aligned(offset, into)) {
      return file_error("read", path_, EINVAL);
    }
    const auto is_read = [&](std::uint64_t sector) {
      return sector < offset + into.size() && offset < sector + sector_bytes;
    };
    if (std::ranges::any_of(inode_->bad_sectors, is_read) ||
        strikes(medium, medium.behaviour.read_errors, medium.counters.read_errors)) {
      return file_error("read", path_, EIO);
    }
    const std::size_t count = inode_->image.read(offset, into);
    medium.counters.bytes_read += count;
    return count;
  }

  Result<> write_now(State& medium, std::uint64_t offset, std::span<const char> bytes) {
    if (!mode_.writable || !is_aligned(offset, bytes)) {
      return file_error("write", path_, mode_.writable ? EINVAL : EBADF);
    }
    std::size_t count = std::max(offset, room_for(medium, offset + bytes.size())) - offset;
    int failure = count < bytes.size() ? ENOSPC : 0;
    if (strikes(medium, medium.behaviour.write_errors, medium.counters.write_errors)) {
      count = medium.dice.below(count);
      failure = EIO;
    }
    inode_->image.write(medium.counters.steps, offset, {bytes.data(), count});
    return failure == 0 ? Result<>() : file_error("write", path_, failure);
  }

  Result<> sync_now(State& medium, std::uint64_t step) {
    if (!strikes(medium, medium.behaviour.sync_errors, medium.counters.sync_errors)) {
      inode_->image.sync_through(step);
      return {};
    }
    if (medium.dice.chance(0.75)) {
      inode_->image.abandon_through(step);
    }
    return file_error("sync", path_, EIO);
  }

  Result<> resize_now(State& medium, std::string_view verb, std::uint64_t size) {
    if (!mode_.writable) {
      return file_error(verb, path_, EBADF);
    }
    if (room_for(medium, size) < size) {
      return file_error(verb, path_, ENOSPC);
    }
    inode_->image.resize(medium.counters.steps, size);
    return {};
  }

  std::shared_ptr<DiskProcess> process_;
  std::shared_ptr<Inode> inode_;
  std::string path_;
  store::OpenMode mode_;
  std::uint64_t opened_bytes_;
};

Result<std::shared_ptr<Inode>> find_directory(const State& medium, std::string_view verb,
                                              const std::string& path) {
  std::shared_ptr<Inode> inode = medium.tree.find(path);
  if (!inode || !inode->is_directory) {
    return file_error(verb, path, inode ? ENOTDIR : ENOENT);
  }
  return inode;
}

Result<std::shared_ptr<store::File>> open_now(DiskProcess& process, const std::string& path,
                                              store::OpenMode mode) {
  State& medium = process.medium();
  const Link link = medium.tree.link(path);
  std::shared_ptr<Inode> inode = link.target();
  if (inode ? inode->is_directory : !(mode.create && link.directory)) {
    return file_error("open", path, inode ? EISDIR : ENOENT);
  }
  if (mode.create) {
    if (inode) {
      medium.tree.set(medium.counters.steps, link, nullptr);
    }
    inode = std::make_shared<Inode>();
    medium.tree.set(medium.counters.steps, link, inode);
    mode.writable = true;
  }
  return {std::make_shared<SimulatedFile>(process.shared_from_this(), inode, path, mode)};
}

Result<std::vector<store::DirectoryEntry>> list_now(const State& medium, const std::string& path) {
  FAWN_LET_OR_RETURN(directory, find_directory(medium, "list", path));
  std::vector<store::DirectoryEntry> entries;
  for (const auto& [name, child] : (*directory)->children) {
    entries.push_back({name, child->image.size(), child->is_directory});
  }
  return entries;
}

Result<std::shared_ptr<void>> lock_now(DiskProcess& process, const std::string& path) {
  FAWN_LET_OR_RETURN(directory, find_directory(process.medium(), "lock", path));
  if (std::shared_ptr<void> lock = process.lock(*directory)) {
    return lock;
  }
  return store::locked_error(path, "another process");
}

class SimulatedDisk final : public store::Disk {
public:
  explicit SimulatedDisk(std::shared_ptr<DiskProcess> process) : process_(std::move(process)) {}
  ~SimulatedDisk() override { process_->crash(); }

  void open(const std::string& path, store::OpenMode mode,
            Callback<std::shared_ptr<store::File>> done) override {
    process_->start(
        mode.create ? Kind::change : Kind::look, std::move(done),
        [process = process_.get(), path, mode](State&) { return open_now(*process, path, mode); });
  }

  void rename(const std::string& from, const std::string& to, Callback<> done) override {
    process_->start(Kind::change, std::move(done), [from, to](State& medium) -> Result<> {
      const Link source = medium.tree.link(from);
      const Link destination = medium.tree.link(to);
      if (!source.target() || !destination.directory) {
        return file_error("rename", from, ENOENT);
      }
      if (const std::shared_ptr<Inode> replaced = destination.target()) {
        if (replaced->is_directory != source.target()->is_directory) {
          return file_error("rename", from, replaced->is_directory ? EISDIR : ENOTDIR);
        }
        if (!replaced->children.empty()) {
          return file_error("rename", from, ENOTEMPTY);
        }
      }
      medium.tree.rename(medium.counters.steps, source, destination);
      return {};
    });
  }

  void remove(const std::string& path, Callback<> done) override {
    process_->start(Kind::change, std::move(done), [path](State& medium) -> Result<> {
      const Link link = medium.tree.link(path);
      if (!link.target() || !link.target()->children.empty()) {
        return file_error("remove", path, link.target() ? ENOTEMPTY : ENOENT);
      }
      medium.tree.set(medium.counters.steps, link, nullptr);
      return {};
    });
  }

  void make_directory(const std::string& path, Callback<> done) override {
    process_->start(Kind::change, std::move(done), [path](State& medium) -> Result<> {
      if (const std::shared_ptr<Inode> inode = medium.tree.find(path)) {
        return inode->is_directory ? Result<>() : file_error("create", path, EEXIST);
      }
      const Link link = medium.tree.link(path);
      if (!link.directory) {
        return file_error("create", path, ENOENT);
      }
      medium.tree.set(medium.counters.steps, link,
                      std::make_shared<Inode>(Inode{.is_directory = true}));
      return {};
    });
  }

  void sync_directory(const std::string& path, Callback<> done) override {
    const std::uint64_t step = process_->medium().counters.steps;
    process_->start(Kind::sync, std::move(done), [path, step](State& medium) -> Result<> {
      FAWN_LET_OR_RETURN(directory, find_directory(medium, "sync", path));
      if (strikes(medium, medium.behaviour.sync_errors, medium.counters.sync_errors)) {
        return file_error("sync", path, EIO);
      }
      medium.tree.sync_through(step, **directory);
      return {};
    });
  }

  void list(const std::string& path, Callback<std::vector<store::DirectoryEntry>> done) override {
    process_->start(Kind::look, std::move(done),
                    [path](State& medium) { return list_now(medium, path); });
  }

  void free_bytes(const std::string& path, Callback<std::uint64_t> done) override {
    process_->start(Kind::look, std::move(done), [path](State& medium) -> Result<std::uint64_t> {
      if (!medium.tree.find(path)) {
        return file_error("measure", path, ENOENT);
      }
      return medium.free_bytes(path);
    });
  }

  void lock(const std::string& directory, Callback<std::shared_ptr<void>> done) override {
    process_->start(Kind::look, std::move(done), [process = process_.get(), directory](State&) {
      return lock_now(*process, directory);
    });
  }

  void open_cold(const store::ColdOptions& options,
                 Callback<std::shared_ptr<store::ColdStore>> done) override {
    open_journalled_map(process_->executor(), *this, process_->medium().behaviour, options,
                        std::move(done));
  }

private:
  std::shared_ptr<DiskProcess> process_;
};

}  // namespace

std::unique_ptr<store::Disk> Medium::mount(store::Executor& executor) {
  return std::make_unique<SimulatedDisk>(std::make_shared<DiskProcess>(state_, executor));
}

}  // namespace fawn::sim
