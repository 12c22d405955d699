#pragma once

#include <list>

#include "actors/backend/copy_steps.hpp"
#include "actors/backend/remainder.hpp"

namespace fawn::actors {

/// Fills an arc with the sources' extracts, in order. It drops what the store had there, so it is
/// for a replica that has no copy and gets no writes. A large arc is cut into parts that are read
/// at once, from different sources. Each part has one extract on its way and one in the store.
class Streamer : MemberPart {
public:
  Streamer(const MemberPart& given, Remainder& remainder)
      : MemberPart(given), remainder_(remainder) {}

  void start(const Arc& arc);
  bool active() const { return !parts_.empty(); }

  void on_extract(const Packet& packet);
  void on_taken_in(const to_member::TakenIn& taken);
  void on_resume(std::uint64_t step);
  void on_tick();

private:
  struct Part {
    enum class State { ready, resting, asking, received_all };

    Part(const MemberPart& given, const Arc& its_arc, std::size_t lane)
        : arc(its_arc), unasked(arc.first), unstored(arc.first), steps(given, lane) {}

    Arc arc;
    Position unasked;
    Position unstored;
    CopySteps steps;
    State state = State::ready;
    Packet waiting;  ///< For the store to finish with the last.
    std::uint64_t waiting_log_bytes = 0;
    bool has_intake = false;
    std::uint64_t taking_step = 0;  ///< 0 unless the store has an extract.
    std::optional<DiskRoom::Promise> promise;
  };

  Part* part_at(Part::State state, std::uint64_t step);
  void advance();
  bool hand_to_store(Part& part);
  void ask_within_cap(Part& part);
  void ask(Part& part);
  void split(Part& part, Position first_extract_last);
  void give_up(Part& part);
  void remove(const Part& part);

  Remainder& remainder_;
  std::list<Part> parts_;
  bool may_split_ = false;
};

}  // namespace fawn::actors
