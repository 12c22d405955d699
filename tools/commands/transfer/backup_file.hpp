#pragma once

#include "store/log/bytes.hpp"
#include "tools/cli/input.hpp"
#include "tools/commands/transfer/items.hpp"

/// The layout is in docs/file-format.md.
namespace fawn::tools::transfer {

class BackupWriter final : public ItemFormat {
public:
  void begin(std::string& out) override;
  void add(const std::vector<Item>& items, std::string& out) override;
  void end(std::string& out) override;

private:
  void append_payload(std::string& out);

  std::int64_t started_ms_ = unix_ms();
  std::uint64_t blocks_ = 0;
  std::uint64_t items_ = 0;
  std::string payload_;
};

/// Yields no item before its block has passed its checksum, and reaches the end only if the backup
/// is whole.
class BackupReader final : public ItemSource {
public:
  explicit BackupReader(Input& input) : input_(input) {}

  Result<bool> next(Item& item) override;
  Extent extent() const override { return {input_.offset(), input_.size()}; }

  /// Unix time, once next() has been called.
  std::int64_t started_ms() const { return started_ms_; }

private:
  Result<> read_header();
  /// False for the last one.
  Result<bool> read_block();
  Error damaged() const;
  Error cut_short() const;

  Input& input_;
  std::int64_t started_ms_ = 0;
  std::uint64_t blocks_ = 0;
  std::uint64_t items_ = 0;
  std::uint64_t block_offset_ = 0;
  store::Decoder payload_{{}};
};

}  // namespace fawn::tools::transfer
