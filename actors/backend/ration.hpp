#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "actors/backend/window.hpp"

namespace fawn::actors {

/// Room for one update. It goes down the chain, and each member lowers it to what it can promise.
struct Claim {
  Sequence sequence{};
  std::uint64_t puts = 0;
  std::uint64_t erases = 0;
  std::uint64_t first_put = 0;      ///< The size of the put that the head has stopped at, or 0.
  std::uint64_t room = UINT64_MAX;  ///< The least room for puts on any member, promised or not.
  std::string fullest;              ///< The name of that member.
};

/// An upper bound on what a record takes in the log, with its padding and its summary.
constexpr std::uint64_t log_bytes(std::size_t key_bytes, std::size_t value_bytes) {
  return 96 + key_bytes + value_bytes + value_bytes / 16;
}
std::uint64_t log_bytes(std::span<const store::Write> writes);

/// What one update may write.
class Ration {
public:
  enum class Verdict {
    fits,
    claim,  ///< The update ends here, and the next one claims room.
    later,  ///< The room is promised to others, or compaction has yet to make it.
    never,  ///< A member's disk is too full.
  };

  /// No member is short of room. Only a put of over `put_bytes_max` needs a claim.
  static Ration ample(std::uint64_t put_bytes_max);
  static Ration unclaimed() { return Ration(Kind::unclaimed); }
  static Ration granted(Claim answer);
  /// For a chain that cannot claim, because some node runs the first release.
  static Ration without_puts();

  Verdict take_put(std::uint64_t bytes) {
    return kind_ == Kind::ample && bytes <= left_.puts ? Verdict::fits : judge_put(bytes);
  }
  Verdict take_erase(std::uint64_t bytes);

  /// The size of the put that got Verdict::claim, or 0.
  std::uint64_t stopped_at_put() const { return stopped_at_put_; }
  std::string_view fullest() const { return left_.fullest; }

private:
  enum class Kind { ample, unclaimed, granted };

  explicit Ration(Kind kind) : kind_(kind) {}
  Verdict judge_put(std::uint64_t bytes);
  Verdict fall_short() const;

  Kind kind_;
  Claim left_;
  bool is_untouched_ = true;
  std::uint64_t stopped_at_put_ = 0;
};

}  // namespace fawn::actors
