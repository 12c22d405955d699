#include "sim/disk_cold.hpp"

#include <deque>
#include <map>
#include <set>

#include "store/log/directory.hpp"

namespace fawn::sim {
namespace {

using store::call;
using store::ColdBatch;
using store::ColdRecord;
using store::Job;

constexpr std::size_t replay_rounds_max = 1024;

void append_text(std::string& to, std::string_view text) {
  store::append_varints(to, text.size());
  to += text;
}

std::string take_text(store::Decoder& from) {
  return std::string(from.bytes(from.varint()));
}

std::string journal_block(const ColdBatch& batch) {
  std::string out;
  store::append_varints(out, batch.drops.size(), batch.erases.size(), batch.puts.size());
  for (const store::Arc& arc : batch.drops) {
    store::append_varints(out, arc.first, arc.last);
  }
  for (const store::ColdKey& key : batch.erases) {
    store::append_varints(out, key.position);
    append_text(out, key.key);
  }
  for (const ColdRecord& record : batch.puts) {
    const store::Attributes& attributes = record.attributes;
    store::append_varints(out, record.position);
    append_text(out, record.key);
    append_text(out, record.value);
    store::append_varints(out, attributes.version, attributes.tag, attributes.expires_ms,
                          attributes.flags, attributes.marks);
  }
  std::string block;
  store::append_block(block, out + batch.state, 1);
  return block;
}

ColdBatch batch_in(std::string_view payload) {
  store::Decoder in(payload);
  ColdBatch batch;
  batch.drops.resize(in.varint());
  batch.erases.resize(in.varint());
  batch.puts.resize(in.varint());
  for (store::Arc& arc : batch.drops) {
    arc = {in.varint(), in.varint()};
  }
  for (store::ColdKey& key : batch.erases) {
    key = {in.varint(), take_text(in)};
  }
  for (ColdRecord& record : batch.puts) {
    record = {in.varint(), take_text(in), take_text(in)};
    record.attributes = {in.varint(), in.varint(), static_cast<std::int64_t>(in.varint()),
                         in.varint32(), static_cast<std::uint8_t>(in.varint())};
  }
  batch.state = in.rest();
  return batch;
}

class JournalledMap final : public store::ColdStore {
public:
  JournalledMap(store::Executor& executor, store::Disk& disk, const DiskBehaviour& behaviour,
                store::ColdOptions options)
      : executor_(executor),
        disk_(disk),
        behaviour_(behaviour),
        options_(std::move(options)),
        jobs_(executor) {}

  Job<> open() {
    using Mode = store::ColdOptions::Mode;
    // RocksDB takes no lock to read.
    lock_ = std::make_shared<bool>();
    if (options_.mode != Mode::read) {
      FAWN_LET(lock,
               co_await call<std::shared_ptr<void>>(&store::Disk::lock, disk_, options_.directory));
      lock_ = std::move(*lock);
    }
    if (options_.mode != Mode::create) {
      FAWN_TRY(co_await replay());
    }
    if (options_.mode == Mode::create || options_.mode == Mode::write) {
      // Like RocksDB, it needs some free space to open. The last batch is written again, since the
      // page cache may show one that a failed sync has lost.
      FAWN_TRY(co_await rewrite_last_file());
      const ColdBatch nothing{.state = state_};
      FAWN_TRY(co_await append(nothing));
    }
    co_return {};
  }

  const std::string& opened_state() const override { return state_; }
  std::uint64_t disk_bytes() const override {
    std::uint64_t bytes = 0;
    for (const auto& [number, length] : files_) {
      bytes += length;
    }
    return bytes;
  }

  bool may_hold(store::Position position, std::string_view key) override {
    const bool is_false_positive = position % 128 == 0;
    return is_false_positive || records_.contains({position, std::string(key)});
  }

  void get(std::vector<store::ColdKey> keys,
           std::function<void(std::vector<store::ColdAnswer>)> done) override {
    const std::size_t count = keys.size();
    jobs_.run<std::vector<store::ColdAnswer>>(
        read_keys(std::move(keys)), [count, done = std::move(done)](auto answers) {
          const store::ColdAnswer failed{store::Found::Status::io_error};
          done(answers ? std::move(*answers) : std::vector(count, failed));
        });
  }

  void scan(std::vector<store::Arc> arcs, std::size_t bytes_limit,
            store::Callback<store::ColdPage> done) override {
    jobs_.run(read_page(std::move(arcs), bytes_limit), std::move(done));
  }

  void apply(std::shared_ptr<const ColdBatch> batch, store::Callback<> done) override {
    jobs_.run(change([this, batch] { return append(*batch); }), std::move(done));
  }

  void compact(store::Callback<> done) override {
    jobs_.run(change([this] { return clean(); }), std::move(done));
  }

  void close(store::Callback<> done) override {
    lock_ = nullptr;
    jobs_.reply<void>({}, std::move(done));
  }

private:
  std::string path_of(unsigned number) const {
    return options_.directory + "/" + std::to_string(number);
  }

  void take_in(const ColdBatch& batch, unsigned number) {
    for (const store::Arc& arc : batch.drops) {
      std::erase_if(records_,
                    [&](const auto& entry) { return arc.contains(entry.first.position); });
    }
    for (const store::ColdKey& key : batch.erases) {
      records_.erase(key);
    }
    for (const ColdRecord& record : batch.puts) {
      records_[{record.position, record.key}] = record;
      homes_[{record.position, record.key}] = number;
      keys_in_[number].insert({record.position, record.key});
    }
    if (!batch.drops.empty() || !batch.erases.empty()) {
      erasing_.insert(number);
    }
    if (!batch.state.empty()) {
      state_ = batch.state;
      state_home_ = number;
    }
  }

  struct ReadFile {
    store::FilePtr file;
    std::string bytes;
  };

  Job<ReadFile> read_file(unsigned number) {
    const store::OpenMode mode;
    FAWN_LET(file, co_await call<store::FilePtr>(&store::Disk::open, disk_, path_of(number), mode));
    FAWN_LET(chunk, co_await store::read_range(*file, 0, (*file)->opened_bytes()));
    co_return ReadFile{*file, std::string(chunk->bytes)};
  }

  Job<> replay() {
    FAWN_LET(entries, co_await call<std::vector<store::DirectoryEntry>>(&store::Disk::list, disk_,
                                                                        options_.directory));
    for (const store::DirectoryEntry& entry : *entries) {
      files_[std::stoul(entry.name)] = 0;
    }
    // RocksDB's opening does not grow with its history, so a long journal is read many at a time.
    const std::size_t depth = 1 + files_.size() / replay_rounds_max;
    std::deque<Job<ReadFile>> reads;
    auto unread = files_.begin();
    for (auto& [number, length] : files_) {
      for (; unread != files_.end() && reads.size() < depth; ++unread) {
        reads.push_back(read_file(unread->first));
      }
      const Job<ReadFile> oldest = std::move(reads.front());
      reads.pop_front();
      FAWN_LET(read, co_await oldest);
      length = read->file->opened_bytes();
      store::Decoder block(read->bytes);
      if (const auto payload = store::take_block(block, 1)) {
        take_in(batch_in(*payload), number);
        last_ = {number, read->file};
      }
    }
    co_return last_.file ? Result<>()
                         : Error{ErrorCode::damaged, options_.directory + " has no batch"};
  }

  Job<> rewrite_last_file() {
    if (last_.file) {
      const store::OpenMode mode{.writable = true};
      FAWN_LET(file, co_await call<store::FilePtr>(&store::Disk::open, disk_, path_of(last_.number),
                                                   mode));
      FAWN_LET(chunk, co_await store::read_range(*file, 0, files_.at(last_.number)));
      FAWN_TRY(co_await write_synced(*file, 0, std::string(chunk->bytes)));
    }
    co_return co_await call(&store::Disk::sync_directory, disk_, options_.directory);
  }

  /// A write in flight holds the lock, so that it cannot land under the next opening.
  Job<> write_synced(store::FilePtr file, std::uint64_t offset, std::string bytes) {
    const auto owner = std::make_shared<std::pair<std::string, std::shared_ptr<void>>>();
    *owner = {std::move(bytes), lock_};
    const std::span<const char> span(owner->first);
    FAWN_TRY(co_await call(&store::File::write, *file, offset, span, owner));
    FAWN_TRY(co_await call(&store::File::sync, *file));
    co_return {};
  }

  /// Each batch has a file. One that has failed is written over by the next.
  Job<> append(const ColdBatch& batch) {
    const std::string block = journal_block(batch);
    const unsigned number = last_.number + 1;
    const store::OpenMode mode{.create = true, .writable = true};
    FAWN_LET(file, co_await call<store::FilePtr>(&store::Disk::open, disk_, path_of(number), mode));
    if (const Result<> written = co_await write_synced(*file, 0, block); !written) {
      (void)co_await call(&store::File::truncate, **file, 0);
      co_return written;
    }
    FAWN_TRY(co_await call(&store::Disk::sync_directory, disk_, options_.directory));
    files_[number] = block.size();
    last_ = {number, *file};
    take_in(batch, number);
    co_return {};
  }

  /// A file at a time, the oldest first, so that it needs little room. One whose records do not fit
  /// stays. Its erased keys are erased again, or else every later file with erases stays too.
  Job<> clean() {
    if (behaviour_.refuses_compaction) {
      co_return Error{ErrorCode::no_space, "cannot compact " + options_.directory};
    }
    bool keeps_erases = false;
    for (unsigned next = 0, end = last_.number; next <= end && next <= last_.number;) {
      const unsigned oldest = files_.lower_bound(next)->first;
      next = oldest + 1;
      if (oldest > end || (keeps_erases && erasing_.contains(oldest))) {
        continue;
      }
      // The state is one record among the others, so cleaning makes nothing larger.
      ColdBatch live{.state = oldest == state_home_ ? state_ : ""};
      ColdBatch dead;
      for (const store::ColdKey& key : keys_in_[oldest]) {
        if (const auto record = records_.find(key); record == records_.end()) {
          dead.erases.push_back(key);
        } else if (homes_.at(key) == oldest) {
          live.puts.push_back(record->second);
        }
      }
      if (!live.puts.empty() || oldest == state_home_ || oldest == last_.number) {
        const Result<> moved = co_await append(live);
        if (!moved && moved.error().code == ErrorCode::no_space) {
          if (!dead.erases.empty()) {
            const Result<> erased = co_await append(dead);
            keeps_erases = keeps_erases || !erased;
          }
          continue;
        }
        FAWN_TRY(moved);
      }
      const Result<> removed = co_await call(&store::Disk::remove, disk_, path_of(oldest));
      if (!removed && removed.error().code != ErrorCode::not_found) {
        co_return removed;
      }
      FAWN_TRY(co_await call(&store::Disk::sync_directory, disk_, options_.directory));
      files_.erase(oldest);
      keys_in_.erase(oldest);
      erasing_.erase(oldest);
    }
    co_return {};
  }

  /// One change at a time.
  Job<> change(std::function<Job<>()> start) {
    while (std::exchange(is_changing_, true)) {
      co_await store::pause(executor_, std::chrono::microseconds(500));
    }
    Result<> result = check_open();
    if (result) {
      result = co_await start();
    }
    is_changing_ = false;
    co_return result;
  }

  Result<> check_open() const {
    return lock_ ? Result<>() : Error{ErrorCode::unavailable, options_.directory + " is closed"};
  }

  /// Takes a read's time and its chance of an error.
  Job<> seek() {
    FAWN_TRY(co_await store::read_range(last_.file, 0, 1));
    co_return check_open();
  }

  Job<std::vector<store::ColdAnswer>> read_keys(std::vector<store::ColdKey> keys) {
    std::vector<store::ColdAnswer> answers(keys.size());
    for (std::size_t i = 0; i < keys.size(); ++i) {
      FAWN_TRY(co_await seek());
      if (const auto found = records_.find(keys[i]); found != records_.end()) {
        answers[i] = {store::Found::Status::hit, found->second.value, found->second.attributes};
      }
    }
    co_return answers;
  }

  Job<store::ColdPage> read_page(std::vector<store::Arc> arcs, std::size_t bytes_limit) {
    FAWN_TRY(co_await seek());
    store::ColdPage page;
    std::size_t bytes = 0;
    for (const store::Arc& arc : arcs) {
      if (bytes > 0 && bytes >= bytes_limit) {
        page.rest.push_back(arc);
        continue;
      }
      for (auto at = records_.lower_bound({arc.first});
           at != records_.end() && at->first.position <= arc.last; ++at) {
        if (bytes > 0 && bytes >= bytes_limit &&
            at->first.position != page.records.back().position) {
          page.rest.push_back({at->first.position, arc.last});
          break;
        }
        bytes += page.records.emplace_back(at->second).bytes();
      }
    }
    // The answer takes its time too, so that a change can come between.
    FAWN_TRY(co_await seek());
    co_return page;
  }

  store::Executor& executor_;
  store::Disk& disk_;
  const DiskBehaviour& behaviour_;
  store::ColdOptions options_;
  std::shared_ptr<void> lock_;
  std::map<unsigned, std::uint64_t> files_;  ///< Their lengths.
  struct {
    unsigned number = 0;
    store::FilePtr file;
  } last_;
  std::map<store::ColdKey, unsigned> homes_;  ///< The file that last had each key.
  std::map<unsigned, std::set<store::ColdKey>> keys_in_;
  std::set<unsigned> erasing_;  ///< The files that have erases or drops.
  bool is_changing_ = false;
  std::map<store::ColdKey, ColdRecord> records_;
  std::string state_;
  unsigned state_home_ = 0;
  store::Jobs jobs_;
};

Job<std::shared_ptr<store::ColdStore>> open_map(std::shared_ptr<JournalledMap> map) {
  FAWN_TRY(co_await map->open());
  co_return std::shared_ptr<store::ColdStore>(std::move(map));
}

}  // namespace

void open_journalled_map(store::Executor& executor, store::Disk& disk,
                         const DiskBehaviour& behaviour, const store::ColdOptions& options,
                         store::Callback<std::shared_ptr<store::ColdStore>> done) {
  const auto opening = std::make_shared<store::Jobs>(executor);
  disk.adopt(opening);
  opening->run<std::shared_ptr<store::ColdStore>>(
      open_map(std::make_shared<JournalledMap>(executor, disk, behaviour, options)),
      [&disk, work = opening.get(), done = std::move(done)](auto store) {
        disk.disown(work);
        done(std::move(store));
      });
}

}  // namespace fawn::sim
