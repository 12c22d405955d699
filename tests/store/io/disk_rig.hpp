#pragma once

#include <optional>
#include <string>

#include "sim/disk.hpp"
#include "sim/manual_executor.hpp"
#include "store/io/disk_loop.hpp"
#include "store/must.hpp"
#include "tests/scratch_directory.hpp"

namespace fawn::tests {

using store::must;

/// A Disk, real or simulated, behind calls that wait.
class DiskRig {
public:
  using FilePointer = std::shared_ptr<store::File>;

  virtual ~DiskRig() = default;
  virtual store::Disk& disk() = 0;
  virtual std::string path(const std::string& name) const = 0;
  virtual void run_until(const std::function<bool()>& condition) = 0;
  /// Destroys the disk and makes another over the same files.
  virtual void restart() = 0;

  /// Calls a method of the disk or of a file with a callback, and waits for the result.
  template <class T = void, class Object, class Method, class... Arguments>
  Result<T> call(Object& object, Method method, const Arguments&... arguments) {
    std::optional<Result<T>> outcome;
    (object.*method)(arguments..., [&](Result<T> result) { outcome.emplace(std::move(result)); });
    run_until([&] { return outcome.has_value(); });
    return std::move(outcome.value());
  }

  Result<FilePointer> open(const std::string& name, store::OpenMode mode = {}) {
    return call<FilePointer>(disk(), &store::Disk::open, path(name), mode);
  }
  FilePointer create(const std::string& name, std::string_view bytes = {}) {
    FilePointer file = must(open(name, {.create = true, .writable = true}));
    must(write(*file, 0, bytes));
    return file;
  }
  FilePointer create_durably(const std::string& name, std::string_view bytes = {}) {
    FilePointer file = create(name, bytes);
    must(sync(*file));
    must(call(disk(), &store::Disk::sync_directory, path("")));
    return file;
  }
  Result<> write(store::File& file, std::uint64_t offset, std::string_view bytes) {
    return call(file, &store::File::write, offset, std::span(bytes), nullptr);
  }
  Result<> sync(store::File& file) { return call(file, &store::File::sync); }
  std::string read(store::File& file, std::uint64_t offset = 0, std::size_t count = 1 << 16) {
    std::string bytes(count, '?');
    bytes.resize(
        must(call<std::size_t>(file, &store::File::read, offset, std::span(bytes), nullptr)));
    return bytes;
  }
  Result<std::shared_ptr<void>> lock() {
    return call<std::shared_ptr<void>>(disk(), &store::Disk::lock, path(""));
  }
};

class SimulatedRig final : public DiskRig {
public:
  explicit SimulatedRig(std::uint64_t seed = 1) : medium(seed) {}

  store::Disk& disk() override { return *disk_; }
  std::string path(const std::string& name) const override { return name; }
  void run_until(const std::function<bool()>& condition) override { executor.run_until(condition); }
  void restart() override { disk_ = medium.mount(executor); }

  sim::ManualExecutor executor;
  sim::Medium medium;

private:
  std::unique_ptr<store::Disk> disk_ = medium.mount(executor);
};

class SystemRig final : public DiskRig {
public:
  explicit SystemRig(store::IoMethod method) : loop_(must(store::DiskLoop::create(method))) {}

  store::SystemDisk& disk() override { return loop_->disk(); }
  std::string path(const std::string& name) const override { return directory_ / name; }
  void run_until(const std::function<bool()>& condition) override { loop_->run_until(condition); }
  void restart() override { loop_ = must(store::DiskLoop::create(disk().method())); }

private:
  ScratchDirectory directory_;
  std::unique_ptr<store::DiskLoop> loop_;
};

}  // namespace fawn::tests
