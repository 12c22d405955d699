#pragma once

#include <cstdint>
#include <random>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "tools/bench/store/data_set.hpp"

namespace fawn::tools::load {

struct Workload {
  enum class Keys : std::uint8_t {
    uniform,
    zipfian,
    latest,     ///< Zipfian over the newest; writes add keys.
    each_once,  ///< In order, and then the workload is over.
  };

  std::string_view name;
  double write_share = 0;  ///< Of requests.
  Keys keys = Keys::uniform;
  std::uint64_t value_bytes = 0;
  bool reads_before_writing = false;
  std::uint64_t key_bytes = sizeof(BenchKey);
  double skew = 0.99;  ///< Of Zipf's law; never 1.
  // Of requests, beside the plain writes.
  double add_share = 0;
  double swap_share = 0;
  double erase_share = 0;
  std::uint32_t lifetime_seconds = 0;  ///< Of what it writes; 0 for ever.

  bool removes_keys() const { return erase_share != 0 || lifetime_seconds != 0; }
  bool is_plain() const {
    return key_bytes == sizeof(BenchKey) && add_share + swap_share == 0 && !removes_keys();
  }
};

const std::vector<Workload>& workloads();
/// `name` must be one of them.
Workload workload_named(std::string_view name);

/// One request to a server.
struct Query {
  enum class Kind : std::uint8_t {
    get,
    set,
    get_then_set,
    add,
    swap,  ///< A get, and then a write on the condition that nobody has come between.
    erase,
  };

  Kind kind = Kind::get;
  std::string_view prefix;  ///< Of every key.
  std::vector<BenchKey> keys;
  std::uint64_t number = 0;  ///< Of the last key.
  std::uint32_t lifetime_seconds = 0;
  std::uint64_t version = 0;  ///< What the get of a swap has seen.

  bool reads_first() const {
    return kind == Kind::get || kind == Kind::get_then_set || kind == Kind::swap;
  }
};

/// Ranks from 0, by the method of Gray et al., "Quickly generating
/// billion-record synthetic databases".
class Zipfian {
public:
  Zipfian(std::uint64_t count, double skew);
  /// `uniform` is from 0 up to 1.
  std::uint64_t rank(double uniform) const;

private:
  std::uint64_t count_;
  double skew_;
  double total_;
  double eta_;
};

/// The keys of a benchmark: the first of a DataSet's, or the first that lie at the start of the
/// ring.
class KeySpace {
public:
  KeySpace(std::uint64_t count, double ring_share);

  std::uint64_t count() const { return count_; }
  /// Numbers from count() up name keys that are added later, anywhere on the ring.
  BenchKey key(std::uint64_t number) const;

private:
  std::uint64_t count_;
  std::vector<std::uint64_t> chosen_;
};

/// Draws the requests of a workload. The same seed gives the same requests.
class QuerySource {
public:
  QuerySource(const Workload& workload, const KeySpace& keys, std::size_t width,
              std::uint64_t seed);

  bool exhausted() const {
    return workload_.keys == Workload::Keys::each_once && next_ == keys_.count();
  }
  void draw(Query& query);
  /// A key that was added is read only after this.
  void on_written(const Query& query) { adding_.erase(query.number); }

private:
  double uniform() { return static_cast<double>(random_() >> 11) * 0x1p-53; }
  Query::Kind draw_kind();
  std::uint64_t draw_number(bool writes);

  const Workload workload_;
  const KeySpace& keys_;
  const std::size_t width_;
  const std::string prefix_;
  const Zipfian zipfian_;
  std::mt19937_64 random_;
  std::uint64_t next_;
  std::set<std::uint64_t> adding_;
};

}  // namespace fawn::tools::load
