#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>

#include "store/check.hpp"

namespace fawn::actors {

/// The memory that a server's connections share for large requests and replies. It has two parts of
/// `bytes_max` each. One is promised to connections, so that they can finish. The other holds input
/// as it arrives, so a slow sender costs only what it has sent.
struct MemoryBudget {
  MemoryBudget(std::size_t value_bytes, unsigned shards)
      : value_bytes_max(value_bytes),
        bytes_max(std::max((std::size_t{128} << 20) / shards, 8 * value_bytes)) {}

  bool exhausted() const { return used_bytes >= bytes_max; }
  bool ample() const { return used_bytes < bytes_max / 2; }

  const std::size_t value_bytes_max;
  const std::size_t bytes_max;
  std::size_t used_bytes = 0;
  std::size_t arrived_bytes = 0;
};

/// One connection's part of the budget. A small allowance is always its own, so that small requests
/// never wait for large ones. To hold more it must be admitted, and is then charged for a whole
/// value at least, so that its oldest request can always finish.
class MemoryAccount {
public:
  static constexpr std::size_t allowance_bytes = std::size_t{64} << 10;
  static constexpr std::size_t window_bytes = std::size_t{4} << 20;
  /// Of requests from a client that reads no reply until it has sent them all.
  static constexpr std::size_t backlog_bytes = std::size_t{64} << 20;

  explicit MemoryAccount(MemoryBudget& budget) : budget_(budget) {}
  MemoryAccount(const MemoryAccount&) = delete;
  MemoryAccount& operator=(const MemoryAccount&) = delete;
  ~MemoryAccount() { settle(0, 0); }

  /// Whether requests and replies may come to `bytes`. `oldest` says that nothing else will free
  /// any: the request is first in line and every earlier reply has gone out.
  bool affords_work(std::size_t bytes, bool oldest) {
    if (bytes <= allowance_bytes || (oldest && admitted())) {
      return true;
    }
    return (oldest || bytes <= window_bytes) && admit();
  }

  /// Whether more may be read after `bytes` of input, with no promise that all of it will fit.
  bool affords_arrival(std::size_t bytes) const {
    return budget_.arrived_bytes - arrived_bytes_ + bytes < budget_.bytes_max;
  }

  /// Whether an unfinished request is sure to be able to grow to `bytes`.
  bool affords_input(std::size_t bytes) {
    return bytes <= std::max(allowance_bytes, charged_bytes_) || admit();
  }

  /// Records what the connection holds now: requests, replies and promises, and other input.
  void settle(std::size_t work_bytes, std::size_t input_bytes) {
    if (admitted()) {
      work_bytes += affords_arrival(input_bytes) ? 0 : std::exchange(input_bytes, 0);
      charge(work_bytes <= allowance_bytes ? 0 : std::max(work_bytes, admission_bytes()));
    }
    const std::size_t rest_bytes = input_bytes + (admitted() ? 0 : work_bytes);
    budget_.arrived_bytes -= arrived_bytes_;
    arrived_bytes_ = rest_bytes <= allowance_bytes ? 0 : rest_bytes;
    budget_.arrived_bytes += arrived_bytes_;
  }

  bool admitted() const { return charged_bytes_ != 0; }
  /// Whether it holds memory of a kind that others may be waiting for.
  bool in_the_way() const {
    return admitted() || (arrived_bytes_ != 0 && budget_.arrived_bytes > budget_.bytes_max / 8 * 7);
  }
  std::size_t shared_bytes() const { return charged_bytes_ + arrived_bytes_; }
  /// Whether the budget has refused anything since this was last asked.
  bool take_refusal() { return std::exchange(refused_, false); }

private:
  std::size_t admission_bytes() const { return budget_.value_bytes_max + allowance_bytes; }

  bool admit() {
    if (budget_.exhausted()) {
      refused_ = true;
      return false;
    }
    charge(std::max(charged_bytes_, admission_bytes()));
    return true;
  }

  void charge(std::size_t bytes) {
    FAWN_CHECK(charged_bytes_ <= budget_.used_bytes);
    budget_.used_bytes += bytes - charged_bytes_;
    charged_bytes_ = bytes;
  }

  MemoryBudget& budget_;
  std::size_t charged_bytes_ = 0;
  std::size_t arrived_bytes_ = 0;
  bool refused_ = false;
};

}  // namespace fawn::actors
