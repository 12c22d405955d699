#pragma once

#include "tools/cli/command.hpp"
#include "tools/commands/session.hpp"
#include "tools/commands/transfer/items.hpp"

namespace fawn::tools::transfer {

class Patience;

/// Gives `take` the items in batches, in order, and shows progress. Each batch is read while the
/// one before it is taken. What came before an error in the source is still taken.
Result<> drain(ItemSource& source, const std::string& label,
               const std::function<Result<>(std::vector<Item>)>& take);

/// Reads to the end and keeps nothing, to find a fault before anything is stored. Yields the count.
Result<std::uint64_t> check(ItemSource& source);

/// Stores items in a cluster. Of two with one key the later wins.
class Loader {
public:
  void declare(Options& options);
  /// Reports. Exit::negative if items were skipped.
  Result<Exit> load(ItemSource& source);
  actors::Milliseconds timeout() const { return session_.timeout(); }

private:
  std::vector<actors::Operation> writes_for(std::vector<Item> items);
  Result<> send(std::vector<actors::Operation> writes, Patience& patience);
  void count(const actors::Operation& write, const Result<actors::Outcome>& outcome);

  Session session_;
  bool keep_existing_ = false;
  std::uint64_t stored_ = 0;
  std::uint64_t kept_ = 0;
  std::uint64_t expired_ = 0;
  Remarks remarks_;
};

}  // namespace fawn::tools::transfer
