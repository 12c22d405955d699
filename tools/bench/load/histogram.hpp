#pragma once

#include <algorithm>
#include <bit>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <vector>

namespace fawn::tools::load {

/// Latencies, to within 1%: each power of two is cut into 128 buckets.
class Histogram {
public:
  using Duration = std::chrono::nanoseconds;

  void add(Duration latency) {
    const auto time = static_cast<std::uint64_t>(std::max<Duration::rep>(latency.count(), 0));
    const unsigned shift = std::bit_width(time >> (precision_bits + 1));
    const std::size_t bucket = (std::size_t{shift} << precision_bits) + (time >> shift);
    if (bucket >= counts_.size()) {
      counts_.resize(bucket + 1);
    }
    ++counts_[bucket];
    ++count_;
    max_ = std::max(max_, latency);
  }

  /// The least latency that `share` of the samples do not pass; 0 with no samples.
  Duration quantile(double share) const {
    const auto rank = static_cast<std::uint64_t>(std::ceil(share * static_cast<double>(count_)));
    std::uint64_t seen = 0;
    for (std::size_t bucket = 0; bucket < counts_.size(); ++bucket) {
      seen += counts_[bucket];
      if (seen >= std::max<std::uint64_t>(rank, 1)) {
        const std::size_t shift = std::max<std::size_t>(bucket >> precision_bits, 1) - 1;
        const std::uint64_t top = ((bucket - (shift << precision_bits) + 1) << shift) - 1;
        return std::min(Duration(top), max_);
      }
    }
    return {};
  }

  std::uint64_t count() const { return count_; }

private:
  static constexpr unsigned precision_bits = 7;

  std::vector<std::uint64_t> counts_;
  std::uint64_t count_ = 0;
  Duration max_{};
};

}  // namespace fawn::tools::load
