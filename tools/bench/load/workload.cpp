#include "tools/bench/load/workload.hpp"

#include <algorithm>
#include <cmath>

#include "store/check.hpp"
#include "store/position.hpp"

namespace fawn::tools::load {
namespace {

using Keys = Workload::Keys;

constexpr double skew = 0.99;

/// The sum of 1 / rank^skew. Past the first ranks an integral is as good, and takes no time.
double zeta(std::uint64_t count) {
  const std::uint64_t summed = std::min<std::uint64_t>(count, 1000);
  double sum = 0;
  for (std::uint64_t rank = 1; rank <= summed; ++rank) {
    sum += std::pow(rank, -skew);
  }
  const auto integral = [](double rank) { return std::pow(rank + 0.5, 1 - skew) / (1 - skew); };
  return sum + integral(count) - integral(summed);
}

}  // namespace

const std::vector<Workload>& workloads() {
  static const std::vector<Workload> all{
      {"get", 0, Keys::uniform, 256},
      {"get-1k", 0, Keys::uniform, 1024},
      {"set", 1, Keys::uniform, 256},
      {"mix", 1.0 / 7, Keys::uniform, 1024},
      {"ycsb-a", 0.5, Keys::zipfian, 1000},
      {"ycsb-b", 0.05, Keys::zipfian, 1000},
      {"ycsb-c", 0, Keys::zipfian, 1000},
      {"ycsb-d", 0.05, Keys::latest, 1000},
      {"ycsb-f", 0.5, Keys::zipfian, 1000, true},
      {"load", 1, Keys::each_once, 256},
      {"verify", 0, Keys::each_once, 256},
  };
  return all;
}

Workload workload_named(std::string_view name) {
  const auto found = std::ranges::find(workloads(), name, &Workload::name);
  FAWN_CHECK(found != workloads().end());
  return *found;
}

Zipfian::Zipfian(std::uint64_t count)
    : count_(count),
      total_(zeta(count)),
      eta_(count <= 2 ? 0 : (1 - std::pow(2.0 / count, 1 - skew)) / (1 - zeta(2) / total_)) {}

std::uint64_t Zipfian::rank(double uniform) const {
  if (uniform * total_ < 1) {
    return 0;
  }
  if (uniform * total_ < 1 + std::pow(0.5, skew)) {
    return 1;
  }
  const double share = std::pow(eta_ * (uniform - 1) + 1, 1 / (1 - skew));
  return std::min(count_ - 1, static_cast<std::uint64_t>(share * count_));
}

KeySpace::KeySpace(std::uint64_t count, double ring_share) : count_(count) {
  for (std::uint64_t number = 0; ring_share < 1 && chosen_.size() < count; ++number) {
    if (store::position_of(DataSet::key(number).view()) < ring_share * 0x1p64) {
      chosen_.push_back(number);
    }
  }
}

BenchKey KeySpace::key(std::uint64_t number) const {
  if (chosen_.empty()) {
    return DataSet::key(number);
  }
  return DataSet::key(number < count_ ? chosen_[number] : chosen_.back() + number);
}

QuerySource::QuerySource(const Workload& workload, const KeySpace& keys, std::size_t width,
                         std::uint64_t seed)
    : workload_(workload),
      keys_(keys),
      width_(width),
      zipfian_(keys.count()),
      random_(seed),
      next_(workload.keys == Keys::latest ? keys.count() : 0) {}

void QuerySource::draw(Query& query) {
  const bool writes = uniform() < workload_.write_share;
  query.kind = !writes                          ? Query::Kind::get
               : workload_.reads_before_writing ? Query::Kind::get_then_set
                                                : Query::Kind::set;
  query.keys.clear();
  while (query.keys.size() < (writes ? 1 : width_) && !exhausted()) {
    query.number = draw_number(writes);
    query.keys.push_back(keys_.key(query.number));
  }
}

std::uint64_t QuerySource::draw_number(bool writes) {
  switch (workload_.keys) {
    case Keys::uniform:
      return static_cast<std::uint64_t>(uniform() * keys_.count());
    case Keys::zipfian:
      return zipfian_.rank(uniform());
    case Keys::latest:
      if (writes) {
        return *adding_.insert(next_++).first;
      }
      return (adding_.empty() ? next_ : *adding_.begin()) - 1 - zipfian_.rank(uniform());
    default:
      return next_++;
  }
}

}  // namespace fawn::tools::load
