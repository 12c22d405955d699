#include "actors/backend/reader.hpp"

#include "actors/wire/scan.hpp"

namespace fawn::actors {
namespace {

using AnswerStatus = schema::Answers::Answer::Status;

void answer_from(schema::Record::Reader record, std::uint32_t value_bytes_limit,
                 schema::Answers::Answer::Builder answer) {
  if (record.getErased()) {
    answer.setStatus(AnswerStatus::MISS);
  } else if (record.getValue().size() > value_bytes_limit) {
    answer.setStatus(AnswerStatus::TOO_LARGE);
  } else {
    answer.setValue(record.getValue());
    answer.setAttributes(record.getAttributes());
  }
}

}  // namespace

Reader::Reader(const MemberPart& given, const Window& window)
    : MemberPart(given),
      window_(window),
      waiting_quota_(node_.observer, "reads at a member", node_.limits.waiting_bytes),
      held_quota_(node_.observer, "answers held at a member", node_.limits.waiting_bytes) {}

void Reader::start() {
  started_ = true;
  serve_waiting();
}

void Reader::on_request(const Envelope& request) {
  if (try_serve(request)) {
    return;
  }
  if (waiting_quota_.spent()) {
    return refuse(request, schema::Refusal::Reason::BUSY);
  }
  waiting_.push_back(request);
  waiting_quota_.take(request.packet.held_bytes());
}

bool Reader::try_serve(const Envelope& request) {
  if (held_quota_.spent()) {
    return false;
  }
  const auto message = request.packet.message().getRange();
  if (!message.isGets() && !message.isScan()) {
    if (started_) {
      out_.ask_storage(to_storage::ServeCopy{request, !proven});
    }
    return started_;
  }
  if (!range_.writable && (!proven || (message.isScan() && window_.has_writes()))) {
    refuse(request, schema::Refusal::Reason::BELOW_QUORUM);
    return true;
  }
  if (!holds_lease(node_.now())) {
    node_.reached(Branch::read_waited_for_lease);
    return false;
  }
  if (started_ && message.isGets()) {
    serve_reads(request);
  } else if (started_) {
    out_.ask_storage(to_storage::ServeScan{request});
  }
  return started_;
}

void Reader::serve_reads(const Envelope& request) {
  const auto reads = request.packet.message().getRange().getGets();
  const auto keys = reads.getKeys();
  gauges_.traffic.replica_reads += keys.size();
  if (!range_.writable) {
    node_.reached(Branch::read_below_quorum);
  }
  std::vector<std::uint32_t> withheld;
  if (window_.has_writes()) {
    for (std::uint32_t i = 0; i < keys.size(); ++i) {
      if (window_.find(view_of(keys[i].getKey())) != nullptr) {
        withheld.push_back(i);
      }
    }
  }
  if (!withheld.empty()) {
    PacketBuilder builder(withheld.size() * 2 * record_bytes);
    auto message = builder.message().initAnswers();
    message.setBatch(reads.getBatch());
    auto answers = message.initAnswers(withheld.size());
    Sequence needed{};
    for (capnp::uint i = 0; i < withheld.size(); ++i) {
      const auto key = keys[withheld[i]];
      answers[i].setIndex(withheld[i]);
      if (!range_.writable) {
        answers[i].setStatus(AnswerStatus::BELOW_QUORUM);
        continue;
      }
      const Window::Dirty& dirty = *window_.find(view_of(key.getKey()));
      answer_from(dirty.record, key.getValueBytesLimit(), answers[i]);
      needed = std::max(needed, dirty.sequence);
      node_.reached(Branch::read_waited_for_commit);
    }
    send_at(needed, request.from, builder.finish());
  }
  if (withheld.size() < keys.size()) {
    out_.ask_storage(to_storage::Read{request, std::move(withheld)});
  }
}

void Reader::on_leased(HeldLease::Term term) {
  lease_.extend(term);
  serve_waiting();
}

void Reader::serve_waiting() {
  for (const Envelope& request : std::exchange(waiting_, {})) {
    if (try_serve(request)) {
      waiting_quota_.give_back(request.packet.held_bytes());
    } else {
      waiting_.push_back(request);
    }
  }
}

void Reader::send_when_committed(NodeId to, const Packet& packet) {
  if (!window_.has_updates() || !held_quota_.spent()) {
    send_at(window_.applied(), to, packet);
  }
}

void Reader::send_at(Sequence needed, NodeId to, const Packet& packet) {
  if (needed <= window_.committed()) {
    return out_.send(to, packet);
  }
  held_.emplace(needed, std::pair(to, packet));
  held_quota_.take(packet.held_bytes());
}

void Reader::on_committed() {
  const bool was_spent = held_quota_.spent();
  while (!held_.empty() && held_.begin()->first <= window_.committed()) {
    const auto& [to, packet] = held_.begin()->second;
    out_.send(to, packet);
    held_quota_.give_back(packet.held_bytes());
    held_.erase(held_.begin());
  }
  if (was_spent) {
    serve_waiting();
  }
}

void Reader::on_tick() {
  if (started_ && waiting()) {
    out_.doubt_grantors();
    serve_waiting();
  }
}

void Reader::refuse(const Envelope& request, schema::Refusal::Reason reason) {
  if (const auto range = request.packet.message().getRange(); range.isGets()) {
    out_.send(request.from, refusal_packet(range.getGets().getBatch(), reason));
  } else if (range.isScan()) {
    out_.send(request.from,
              scan_refusal(request.packet,
                           reason == schema::Refusal::Reason::BUSY
                               ? "the cluster is overloaded"
                               : "the range's chain has fewer members than min-replicas"));
  }
}

}  // namespace fawn::actors
