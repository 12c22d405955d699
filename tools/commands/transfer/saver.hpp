#pragma once

#include "tools/cli/command.hpp"
#include "tools/commands/session.hpp"
#include "tools/commands/transfer/items.hpp"
#include "tools/commands/transfer/output.hpp"

namespace fawn::tools::transfer {

/// Scans a cluster into a file. Each page is written while the next is read.
class Saver {
public:
  void declare(Options& options);
  /// Commits the file and reports. Exit::negative if a damaged record was skipped.
  Result<Exit> save(ItemFormat& format, Output& output);

private:
  Result<> copy(ItemFormat& format, Output& output);

  Session session_;
  bool skip_damaged_ = false;
  std::uint64_t items_ = 0;
  std::uint64_t damaged_ = 0;
};

}  // namespace fawn::tools::transfer
