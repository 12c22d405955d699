#include "tools/bench/load/workload.hpp"

#include <algorithm>
#include <cmath>

#include "store/check.hpp"
#include "store/position.hpp"

namespace fawn::tools::load {
namespace {

using Keys = Workload::Keys;

/// The sum of 1 / rank^skew. Past the first ranks an integral is as good, and takes no time.
double zeta(std::uint64_t count, double skew) {
  const std::uint64_t summed = std::min<std::uint64_t>(count, 1000);
  double sum = 0;
  for (std::uint64_t rank = 1; rank <= summed; ++rank) {
    sum += std::pow(rank, -skew);
  }
  const auto integral = [skew](double rank) { return std::pow(rank + 0.5, 1 - skew) / (1 - skew); };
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
      // The shapes of four of Twitter's cache clusters: see docs/benchmarking.md.
      {.name = "twitter-52",
       .keys = Keys::zipfian,
       .value_bytes = 273,
       .key_bytes = 20,
       .skew = 1.21,
       .add_share = 0.04,
       .swap_share = 0.02},
      {.name = "twitter-19",
       .write_share = 0.25,
       .keys = Keys::zipfian,
       .value_bytes = 101,
       .key_bytes = 42,
       .skew = 0.74},
      {.name = "twitter-14",
       .write_share = 0.13,
       .keys = Keys::zipfian,
       .value_bytes = 414,
       .key_bytes = 96,
       .skew = 1.30,
       .erase_share = 0.22},
      {.name = "twitter-12",
       .write_share = 0.8,
       .keys = Keys::zipfian,
       .value_bytes = 1030,
       .key_bytes = 44,
       .skew = 0.30,
       .lifetime_seconds = 300},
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

Zipfian::Zipfian(std::uint64_t count, double skew)
    : count_(count),
      skew_(skew),
      total_(zeta(count, skew)),
      eta_(count <= 2 ? 0 : (1 - std::pow(2.0 / count, 1 - skew)) / (1 - zeta(2, skew) / total_)) {}

std::uint64_t Zipfian::rank(double uniform) const {
  if (uniform * total_ < 1) {
    return 0;
  }
  if (uniform * total_ < 1 + std::pow(0.5, skew_)) {
    return 1;
  }
  const double share = std::pow(eta_ * (uniform - 1) + 1, 1 / (1 - skew_));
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
      prefix_(workload.key_bytes - sizeof(BenchKey), 'k'),
      zipfian_(keys.count(), workload.skew),
      random_(seed),
      next_(workload.keys == Keys::latest ? keys.count() : 0) {}

Query::Kind QuerySource::draw_kind() {
  using Kind = Query::Kind;
  double left = uniform();
  for (const auto& [kind, share] :
       {std::pair(workload_.reads_before_writing ? Kind::get_then_set : Kind::set,
                  workload_.write_share),
        std::pair(Kind::add, workload_.add_share), std::pair(Kind::swap, workload_.swap_share),
        std::pair(Kind::erase, workload_.erase_share)}) {
    if ((left -= share) < 0) {
      return kind;
    }
  }
  return Kind::get;
}

void QuerySource::draw(Query& query) {
  query.kind = draw_kind();
  query.prefix = prefix_;
  query.lifetime_seconds = workload_.lifetime_seconds;
  const bool writes = query.kind != Query::Kind::get;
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
