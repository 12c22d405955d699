#pragma once

#include <functional>
#include <string>

#include "actors/frontend/service.hpp"

namespace fawn::actors::resp {

/// The line of INFO's `keyspace` section. The stores do not count the keys that have a lifetime, so
/// those figures come from the first keys on the ring, which are as good as a random sample.
class Keyspace {
public:
  Keyspace(store::Executor& executor, Service& service) : executor_(executor), service_(service) {}

  void describe(std::uint64_t keys, std::function<void(std::string)> done);

private:
  struct Sample {
    std::uint64_t keys = 0;
    std::uint64_t expiring = 0;
    double lifetimes_ms = 0;
    bool is_whole = false;  ///< It has every key.

    std::string line(std::uint64_t all_keys) const;
  };
  struct Sampling;

  void read_page(const std::shared_ptr<Sampling>& sampling, store::Position cursor);

  store::Executor& executor_;
  Service& service_;
  Sample kept_;
  store::Instant kept_until_ = store::Instant::min();
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors::resp
