#pragma once

#include <chrono>
#include <map>

#include "actors/item/scan.hpp"
#include "fawn/result.hpp"

/// Moving items between a cluster and files or other servers.
namespace fawn::tools::transfer {

using Item = actors::ScannedItem;

inline std::int64_t unix_ms() {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  return std::chrono::floor<std::chrono::milliseconds>(now).count();
}

/// `1 item`, `2 items`.
std::string counted(std::uint64_t count, std::string_view noun);
/// Quoted, and shortened to fit in a message.
std::string excerpt(std::string_view text);

/// What the user should know of, beside the items that were moved.
class Remarks {
public:
  void note(std::string text);
  /// An item that could not be moved.
  void skip(const std::string& reason, std::string_view key);
  void add(const Remarks& other);

  bool has_skipped() const { return !skipped_.empty(); }
  /// One line for each note and each reason, on standard error.
  void print() const;

private:
  struct Skipped {
    std::uint64_t count = 0;
    std::string first_key;
  };

  std::vector<std::string> notes_;
  std::map<std::string, Skipped> skipped_;
};

/// Yields items in bounded memory. Any one thread at a time may use it.
class ItemSource {
public:
  /// How far it has got. A `total` of 0 is not known.
  struct Extent {
    std::uint64_t done = 0;
    std::uint64_t total = 0;
  };

  virtual ~ItemSource() = default;
  /// False at the end.
  virtual Result<bool> next(Item& item) = 0;
  virtual Extent extent() const = 0;

  Remarks remarks;
};

/// Turns items into the bytes of a file.
class ItemFormat {
public:
  virtual ~ItemFormat() = default;
  virtual void begin(std::string& /*out*/) {}
  virtual void add(const std::vector<Item>& items, std::string& out) = 0;
  virtual void end(std::string& /*out*/) {}
};

}  // namespace fawn::tools::transfer
