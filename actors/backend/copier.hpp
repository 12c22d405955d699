#pragma once

#include <deque>

#include "actors/backend/copy_steps.hpp"
#include "actors/backend/newer_writes.hpp"
#include "actors/backend/source_damage.hpp"

namespace fawn::actors {

/// Makes this replica equal to a serving one, a slice of the ring at a time: compare digests, fetch
/// what is missing, forget what is extra. It reads all of both copies and assumes nothing of
/// either, so it heals, verifies, and joins where a stream or a delta cannot.
/// A donor compares in the same way, but offers its own records: see offers.hpp.
class Copier : MemberPart {
public:
  /// To shed is to forget what has been deleted, and fetch nothing: a join does so to get room.
  enum class Mode { join, heal, verify, shed };

  struct Job {
    Mode mode = Mode::join;
    Arc left;
    std::function<void(const Findings&)> done;
    std::string key;                           ///< Of a heal that a request has led to.
    std::function<void(const Arc&)> on_slice;  ///< Optional. Hears of each that is done.
  };

  Copier(const MemberPart& given, const Window& window);

  void add(Job job);
  /// Jobs wait until the member may run them.
  void start();
  bool active() const { return state_ != State::idle; }
  std::size_t queued() const { return jobs_.size(); }
  bool is_healing(Position position) const;

  void on_update(const Packet& update) { newer_.on_update(update); }
  void on_listed(to_member::Listed& listed);
  void on_differences(schema::RangeMessage::Differences::Reader differences, std::size_t bytes);
  void on_fetched(const Packet& packet);
  void on_installed(std::uint64_t step);
  void on_offered(const to_member::Offered& offered);
  void on_offer_taken(std::uint64_t step);
  void on_resume(std::uint64_t step);
  void on_tick();

private:
  enum class State {
    idle,
    listing,
    comparing,
    fetching,
    installing,
    offering,
    pausing,
    starved,
    finishing
  };

  void enter(State state);
  bool at(State state, std::uint64_t step) const {
    return state_ == state && steps_.number() == step;
  }
  void next_job();
  void begin_slice();
  void try_next_source();
  void erase_damaged_key();
  void continue_slice();
  void finish_slice();
  bool make_room_for(const std::vector<store::Write>& writes, std::uint64_t store::Room::*kind);
  void on_starved_tick();
  void offer_next();
  void advance();
  void pause();
  Job& job() { return jobs_.front(); }

  NewerWrites newer_;
  CopySteps steps_{*this};
  const bool is_holder_;
  const bool is_donor_;
  bool started_ = false;

  std::deque<Job> jobs_;
  Findings findings_;
  State state_ = State::idle;
  bool source_untried_ = false;
  std::size_t offered_ = 0;

  std::optional<DiskRoom::Promise> promise_;  ///< For the writes that are being installed.
  std::uint64_t store::Room::*lacking_kind_ = nullptr;
  std::uint64_t lacking_bytes_ = 0;
  std::size_t fitting_records_ = SIZE_MAX;  ///< In one fetch of this slice, as far as is known.
  store::Instant shed_again_at_ = store::Instant::min();

  Position width_ = store::position_max;
  std::optional<Arc> slice_;
  Base base_;  ///< Of the answers for this slice.
  std::vector<store::Entry> local_;
  store::Stamps local_stamps_;
  std::deque<store::Entry> missing_;
  std::vector<store::Entry> extra_;
  SourceDamage damage_{*this};
};

}  // namespace fawn::actors
