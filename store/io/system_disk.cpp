#include "store/io/system_disk.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <deque>

#include "store/io/file_error.hpp"
#include "store/io/transfer.hpp"
#include "store/tier/rocksdb_store.hpp"

namespace fawn::store {
namespace {

using blocking::OpenedFile;

constexpr std::array<std::string_view, 3> method_names{"automatic", "io_uring", "threads"};

/// Each takes a descriptor. Further batches share the main ring.
constexpr std::size_t own_rings_max = 16;

/// Accounts for the last system call, and says whether the transfer needs another.
bool needs_another_call(Transfer& transfer) {
  if (transfer.result <= 0) {
    // The kernel cancels what has not begun when the thread that submitted it ends. A sync that
    // failed in any other way is never tried again: a second one would succeed falsely.
    return transfer.result == -ECANCELED ||
           (transfer.kind != Transfer::Kind::sync &&
            (transfer.result == -EINTR || transfer.result == -EAGAIN));
  }
  transfer.moved_bytes += transfer.result;
  // A direct read stops off its alignment only at the end of the file.
  return transfer.moved_bytes < transfer.bytes.size() &&
         transfer.moved_bytes % transfer.file->alignment == 0;
}

void report(const Transfer& transfer) {
  const auto failure = static_cast<int>(transfer.result < 0 ? -transfer.result : 0);
  const std::string& path = transfer.file->path;
  switch (transfer.kind) {
    case Transfer::Kind::read:
      return transfer.read_done(failure == 0 ? Result<std::size_t>(transfer.moved_bytes)
                                             : file_error("read", path, failure));
    case Transfer::Kind::write:
      return transfer.done(transfer.moved_bytes == transfer.bytes.size()
                               ? Result<>()
                               : file_error("write", path, failure == 0 ? EIO : failure));
    case Transfer::Kind::sync:
      return transfer.done(failure == 0 ? Result<>() : file_error("sync", path, failure));
  }
}

/// What a disk and its files have in flight. Files may keep it alive after it has stopped.
class Dispatcher {
public:
  Result<> open(IoMethod method) {
    if (!pool_.doorbell()) {
      return file_error("create", "an event descriptor", errno);
    }
    if (method != IoMethod::threads) {
      auto ring = make_io_uring_queue(pool_);
      if (ring) {
        queue_ = std::move(*ring);
        return {};
      }
      if (method == IoMethod::io_uring) {
        return ring.error();
      }
    }
    queue_ = make_thread_queue(pool_);
    return {};
  }

  bool is_running() const { return queue_ != nullptr; }
  const TransferQueue& queue() const { return *queue_; }

  /// A transfer that goes out with the next submit(), for the caller to fill in. They are reused,
  /// so that a read allocates nothing.
  Transfer& start(Transfer::Kind kind) {
    if (spare_.empty()) {
      spare_.push_back(&transfers_.emplace_back());
    }
    Transfer& transfer = *waiting_.emplace_back(spare_.back());
    spare_.pop_back();
    transfer.kind = kind;
    return transfer;
  }

  /// Makes a blocking call on a worker.
  template <class T, class Call>
  void delegate(Callback<T> done, Call call) {
    if (is_running()) {
      auto result = std::make_shared<std::optional<Result<T>>>();
      pool_.add({[result, call = std::move(call)] { result->emplace(call()); },
                 [result, done = std::move(done)] { done(std::move(**result)); }});
    }
  }

  void offload(Task work, Task then) {
    if (is_running()) {
      pool_.add({std::move(work), std::move(then)});
    }
  }

  /// Closing a removed file frees its blocks, which can take milliseconds.
  void close(Descriptor descriptor) {
    if (is_running()) {
      auto doomed = std::make_shared<Descriptor>(std::move(descriptor));
      pool_.add({[doomed] { *doomed = Descriptor(); }});
    }
  }

  void submit() {
    if (!waiting_.empty()) {
      queue_->submit(waiting_);
    }
    pool_.submit();
  }

  std::size_t reap() {
    const std::size_t jobs = pool_.reap();
    returned_.clear();
    returned_.swap(reattached_);
    queue_->reap(returned_);
    for (Transfer* transfer : returned_) {
      if (needs_another_call(*transfer)) {
        waiting_.push_back(transfer);
        continue;
      }
      report(*transfer);
      std::destroy_at(transfer);
      spare_.push_back(std::construct_at(transfer));
    }
    return jobs + returned_.size();
  }

  std::optional<DetachedReads> detach_reads() {
    const auto is_read = [](const Transfer* each) { return each->kind == Transfer::Kind::read; };
    if (waiting_.empty() || waiting_.size() > OwnRing::transfers_max ||
        !std::all_of(waiting_.begin(), waiting_.end(), is_read)) {
      return std::nullopt;
    }
    OwnRing* const ring = waiting_.size() > 1 ? borrow_ring() : nullptr;
    if (waiting_.size() > 1 && ring == nullptr) {
      return std::nullopt;
    }
    DetachedReads reads{waiting_, ring};
    waiting_.clear();
    return reads;
  }

  void reattach(const DetachedReads& reads) {
    reattached_.insert(reattached_.end(), reads.transfers.begin(), reads.transfers.end());
    if (reads.ring != nullptr) {
      idle_rings_.push_back(reads.ring);
    }
  }

  void stop() {
    std::unique_ptr<TransferQueue> queue = std::move(queue_);
    pool_.stop();
    queue.reset();
    transfers_.clear();
    own_rings_.clear();
  }

private:
  OwnRing* borrow_ring() {
    if (!idle_rings_.empty()) {
      OwnRing* const ring = idle_rings_.back();
      idle_rings_.pop_back();
      return ring;
    }
    // One that cannot be opened counts too, so that it is not tried for ever.
    const bool may_open =
        queue_->method() == IoMethod::io_uring && own_rings_.size() < own_rings_max;
    return may_open ? own_rings_.emplace_back(OwnRing::open()).get() : nullptr;
  }

  WorkerPool pool_;
  std::unique_ptr<TransferQueue> queue_;
  std::deque<Transfer> transfers_;
  std::vector<Transfer*> spare_;
  std::vector<Transfer*> waiting_;
  std::vector<Transfer*> returned_;
  std::vector<Transfer*> reattached_;
  std::vector<std::unique_ptr<OwnRing>> own_rings_;
  std::vector<OwnRing*> idle_rings_;
};

class SystemFile final : public File, public std::enable_shared_from_this<SystemFile> {
public:
  SystemFile(std::shared_ptr<Dispatcher> dispatcher, OpenedFile file)
      : dispatcher_(std::move(dispatcher)), file_(std::move(file)) {}
  ~SystemFile() override { dispatcher_->close(std::move(file_.descriptor)); }

  std::uint64_t opened_bytes() const override { return file_.bytes; }
  std::uint32_t alignment() const override { return file_.alignment; }

  void read(std::uint64_t offset, std::span<char> into, BufferOwner owner,
            Callback<std::size_t> done) override {
    if (dispatcher_->is_running()) {
      start(Transfer::Kind::read, offset, into, std::move(owner)).read_done = std::move(done);
    }
  }

  void write(std::uint64_t offset, std::span<const char> bytes, BufferOwner owner,
             Callback<> done) override {
    if (dispatcher_->is_running()) {
      const std::span<char> never_written(const_cast<char*>(bytes.data()), bytes.size());
      start(Transfer::Kind::write, offset, never_written, std::move(owner)).done = std::move(done);
    }
  }

  void sync(Callback<> done) override {
    if (dispatcher_->is_running()) {
      start(Transfer::Kind::sync, 0, {}, nullptr).done = std::move(done);
    }
  }

  void allocate(std::uint64_t bytes, Callback<> done) override {
    dispatcher_->delegate(std::move(done),
                          [file = held(), bytes] { return blocking::allocate(*file, bytes); });
  }

  void truncate(std::uint64_t bytes, Callback<> done) override {
    dispatcher_->delegate(std::move(done),
                          [file = held(), bytes] { return blocking::truncate(*file, bytes); });
  }

private:
  std::shared_ptr<const OpenedFile> held() { return {shared_from_this(), &file_}; }

  Transfer& start(Transfer::Kind kind, std::uint64_t offset, std::span<char> bytes,
                  BufferOwner owner) {
    Transfer& transfer = dispatcher_->start(kind);
    transfer.file = held();
    transfer.offset = offset;
    transfer.bytes = bytes;
    transfer.owner = std::move(owner);
    return transfer;
  }

  std::shared_ptr<Dispatcher> dispatcher_;
  OpenedFile file_;
};

class LinuxDisk final : public SystemDisk {
public:
  explicit LinuxDisk(std::shared_ptr<Dispatcher> dispatcher) : dispatcher_(std::move(dispatcher)) {}
  ~LinuxDisk() override { dispatcher_->stop(); }

  IoMethod method() const override { return dispatcher_->queue().method(); }
  int descriptor() const override { return dispatcher_->queue().descriptor(); }
  void submit() override { dispatcher_->submit(); }
  std::size_t reap() override { return dispatcher_->reap(); }
  std::optional<DetachedReads> detach_reads() override { return dispatcher_->detach_reads(); }
  void reattach(const DetachedReads& reads) override { dispatcher_->reattach(reads); }

  void open(const std::string& path, OpenMode mode, Callback<std::shared_ptr<File>> done) override {
    dispatcher_->delegate<OpenedFile>(
        [this, done = std::move(done)](Result<OpenedFile> file) {
          if (!file) {
            return done(file.error());
          }
          done({std::make_shared<SystemFile>(dispatcher_, std::move(*file))});
        },
        [path, mode] { return blocking::open(path, mode); });
  }

  void rename(const std::string& from, const std::string& to, Callback<> done) override {
    dispatcher_->delegate(std::move(done), [from, to] { return blocking::rename(from, to); });
  }
  void remove(const std::string& path, Callback<> done) override {
    delegate(blocking::remove, path, std::move(done));
  }
  void make_directory(const std::string& path, Callback<> done) override {
    delegate(blocking::make_directory, path, std::move(done));
  }
  void sync_directory(const std::string& path, Callback<> done) override {
    delegate(blocking::sync_directory, path, std::move(done));
  }
  void list(const std::string& path, Callback<std::vector<DirectoryEntry>> done) override {
    delegate(blocking::list, path, std::move(done));
  }
  void free_bytes(const std::string& path, Callback<std::uint64_t> done) override {
    delegate(blocking::free_bytes, path, std::move(done));
  }
  void lock(const std::string& directory, Callback<std::shared_ptr<void>> done) override {
    delegate(blocking::lock, directory, std::move(done));
  }
  void open_cold(const ColdOptions& options, Callback<std::shared_ptr<ColdStore>> done) override {
    open_rocksdb(options, std::bind_front(&Dispatcher::offload, dispatcher_), std::move(done));
  }

private:
  template <class T>
  void delegate(Result<T> (*call)(const std::string&), const std::string& path, Callback<T> done) {
    dispatcher_->delegate(std::move(done), [call, path] { return call(path); });
  }

  std::shared_ptr<Dispatcher> dispatcher_;
};

}  // namespace

void DetachedReads::run() const {
  if (ring != nullptr) {
    ring->make_calls(transfers);
  } else {
    make_call(*transfers.front());
  }
}

std::string_view name_of(IoMethod method) {
  return method_names.at(static_cast<std::size_t>(method));
}

std::optional<IoMethod> io_method_named(std::string_view name) {
  for (std::size_t i = 0; i < method_names.size(); ++i) {
    if (method_names[i] == name) {
      return static_cast<IoMethod>(i);
    }
  }
  return std::nullopt;
}

std::uint32_t open_files_share() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  return std::clamp<rlim_t>(limit.rlim_cur / 4, 8, 1 << 20);
}

Result<std::unique_ptr<SystemDisk>> SystemDisk::create(IoMethod method) {
  auto dispatcher = std::make_shared<Dispatcher>();
  if (const Result<> opened = dispatcher->open(method); !opened) {
    return opened.error();
  }
  return {std::make_unique<LinuxDisk>(std::move(dispatcher))};
}

}  // namespace fawn::store
