#include "store/tier/cramped_store.hpp"

#include "store/log/directory.hpp"

namespace fawn::store {
namespace {

class CrampedStore final : public ColdStore {
public:
  CrampedStore(Executor& executor, Disk& disk, ColdOptions options,
               std::shared_ptr<ColdStore> reader)
      : executor_(executor),
        disk_(disk),
        options_(std::move(options)),
        store_(std::move(reader)),
        jobs_(executor) {}

  const std::string& opened_state() const override { return store_->opened_state(); }
  std::uint64_t disk_bytes() const override { return store_->disk_bytes(); }
  std::uint64_t compaction_bytes() const override { return store_->compaction_bytes(); }
  bool lacks_direct_reads() const override { return store_->lacks_direct_reads(); }

  bool may_hold(Position position, std::string_view key) override {
    return store_->may_hold(position, key);
  }
  void get(std::vector<ColdKey> keys, std::function<void(std::vector<ColdAnswer>)> done) override {
    store_->get(std::move(keys), std::move(done));
  }
  void scan(std::vector<Arc> arcs, std::size_t bytes_limit, Callback<ColdPage> done) override {
    store_->scan(std::move(arcs), bytes_limit, std::move(done));
  }

  void apply(std::shared_ptr<const ColdBatch> batch, Callback<> done) override {
    jobs_.run(change(std::move(batch)), std::move(done));
  }
  void compact(Callback<> done) override { jobs_.run(change(nullptr), std::move(done)); }
  void close(Callback<> done) override { jobs_.run(close_when_idle(), std::move(done)); }

private:
  Job<> wait_for_opening() {
    while (is_opening_) {
      co_await pause(executor_, std::chrono::milliseconds(1));
    }
    co_return {};
  }

  Job<> open_for_writing() {
    FAWN_TRY(co_await wait_for_opening());
    if (reader_ || is_closed_) {
      co_return {};
    }
    is_opening_ = true;
    auto opened = co_await call<std::shared_ptr<ColdStore>>(&Disk::open_cold, disk_, options_);
    is_opening_ = false;
    FAWN_TRY(opened);
    reader_ = std::exchange(store_, std::move(*opened));
    co_return co_await call(&ColdStore::close, *reader_);
  }

  /// Compacts if there is no batch.
  Job<> change(std::shared_ptr<const ColdBatch> batch) {
    FAWN_TRY(co_await open_for_writing());
    if (batch) {
      co_return co_await call(&ColdStore::apply, *store_, batch);
    }
    co_return co_await call(&ColdStore::compact, *store_);
  }

  Job<> close_when_idle() {
    FAWN_TRY(co_await wait_for_opening());
    is_closed_ = true;
    co_return co_await call(&ColdStore::close, *store_);
  }

  Executor& executor_;
  Disk& disk_;
  ColdOptions options_;
  std::shared_ptr<ColdStore> store_;
  std::shared_ptr<ColdStore> reader_;  ///< Once it is replaced, for the reads that were under way.
  bool is_opening_ = false;
  bool is_closed_ = false;
  Jobs jobs_;
};

}  // namespace

std::shared_ptr<ColdStore> cramped_store(Executor& executor, Disk& disk, ColdOptions options,
                                         std::shared_ptr<ColdStore> reader) {
  return std::make_shared<CrampedStore>(executor, disk, std::move(options), std::move(reader));
}

}  // namespace fawn::store
