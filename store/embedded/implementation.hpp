#pragma once

#include <mutex>

#include "fawn/store.hpp"
#include "store/embedded/write_groups.hpp"
#include "store/engine.hpp"
#include "store/expiry.hpp"
#include "store/io/shared_loop.hpp"

namespace fawn {

/// An Engine behind blocking calls.
class Store::Implementation {
public:
  using Visit = std::function<bool(const Item&)>;

  Implementation(std::shared_ptr<store::SharedLoop> loop, std::string directory, Options options);
  ~Implementation();

  static Result<Store> open(std::shared_ptr<store::SharedLoop> loop, const std::string& directory,
                            const Options& options, bool is_neighbour = false);
  Result<Store> open_neighbour(const std::string& directory) const {
    return open(loop_, directory, options_, true);
  }
  Result<> close();
  void get(std::span<const store::Lookup> lookups, std::span<Value> values);
  Result<> write(std::span<const store::Write> writes);
  Result<> call(void (store::Engine::*method)(store::Callback<>));
  Stats stats() const;

  Result<> scan(const Visit& visit);
  Result<> move(store::Arc arc, Implementation& to);

private:
  Result<> open_engine(bool is_neighbour);
  /// Why the store cannot serve this position now, if it cannot.
  std::optional<Error> refusal(store::Position position) const;
  Error closed() const;
  Value value_of(const store::Found& found, store::WallTime now) const;
  Result<> write_once(std::span<const store::Write> writes);
  Result<> scan_arc(store::Arc arc, const Visit& visit);
  /// Yields whether the move is complete.
  Result<bool> resume_move(store::Arc arc, Implementation& to);
  Result<> copy_and_switch(store::Arc arc, Implementation& to);
  bool holds_nothing_in(store::Arc arc);
  void switch_over(store::Arc arc, Implementation& to);

  const std::shared_ptr<store::SharedLoop> loop_;
  const std::string directory_;
  const Options options_;
  /// An engine makes one copy at a time, so scans and moves take turns.
  std::mutex copying_;
  WriteGroups groups_;

  // Used only inside the loop.
  std::shared_ptr<store::Engine> engine_;
  std::vector<store::Arc> moved_out_;
  std::optional<store::Arc> moving_in_;
  bool is_writing_ = false;
};

}  // namespace fawn
