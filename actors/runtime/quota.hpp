#pragma once

#include "actors/observer.hpp"
#include "store/check.hpp"

namespace fawn::actors {

/// The bytes in one queue. A queue takes another item of any size while its quota is not spent, so
/// no item is too large for it, and it holds its limit and one item at most.
class Quota {
public:
  /// `name` is a string literal.
  Quota(Observer& observer, std::string_view name, std::size_t limit_bytes)
      : observer_(&observer), name_(name), limit_bytes_(limit_bytes) {}

  bool spent() const { return bytes_ >= limit_bytes_; }

  void take(std::size_t bytes) {
    bytes_ += bytes;
    observer_->on_queue(name_, bytes_, limit_bytes_ + bytes);
  }
  void give_back(std::size_t bytes) {
    FAWN_CHECK(bytes <= bytes_);
    bytes_ -= bytes;
  }

private:
  Observer* observer_;
  std::string_view name_;
  std::size_t limit_bytes_;
  std::size_t bytes_ = 0;
};

}  // namespace fawn::actors
