#include "actors/frontend/pipeline/connection.hpp"

#include <algorithm>

#include "actors/frontend/pipeline/connection_set.hpp"

namespace fawn::actors {
namespace {

/// Reading goes on below this much undecoded input, so that a pipelining client does not switch it
/// off and on for every batch.
constexpr std::size_t read_ahead_bytes = std::size_t{32} << 10;
constexpr std::size_t send_bytes = std::size_t{64} << 10;

}  // namespace

Connection::Connection(ConnectionSet& set, std::uint64_t id, std::unique_ptr<Stream> stream,
                       const ClientProtocol& protocol)
    : set_(set),
      id_(id),
      stream_(std::move(stream)),
      protocol_(protocol),
      login_(set),
      account_(set.shared_.budget),
      pipeline_(set.shared_, account_, *this) {
  stream_->set_handler(*this);
}

void Connection::on_bytes(std::string_view bytes) {
  // An ignored client is still read: closing with unread input resets the connection, which could
  // destroy replies on their way.
  if (intake_ != Intake::open || bytes.empty() || (!codec_ && !choose_codec(bytes))) {
    return;
  }
  moved_ = true;
  set_.traffic_.bytes_read += bytes.size();
  if (input_.empty()) {
    pipeline_.set_unsent_bytes(stream_->queued_bytes());
    bytes = decode(bytes);
    if (bytes.empty() && !pipeline_.answered()) {
      regulate();
      return;
    }
  } else {
    input_.erase(0, std::exchange(input_offset_, 0));
  }
  input_.append(bytes);
  advance();
}

bool Connection::choose_codec(std::string_view bytes) {
  codec_ = protocol_.choose_codec(bytes.front(), login_);
  if (!codec_) {
    set_.wake(*this);
    protocol_.handover(std::move(stream_), bytes);
  }
  return codec_ != nullptr;
}

void Connection::on_drained() {
  moved_ = true;
  if (intake_ != Intake::open || !input_.empty() || pipeline_.waiting()) {
    set_.wake(*this);
  } else {
    pipeline_.set_unsent_bytes(0);
    regulate();
  }
}

void Connection::on_end() {
  intake_ = Intake::ended;
  set_.wake(*this);
}

void Connection::on_error(const Error& /*error*/) {
  lose_stream();
}

void Connection::on_progress() {
  moved_ = true;
  set_.wake(*this);
}

void Connection::end() {
  intake_ = std::max(intake_, Intake::ignored);
  set_.wake(*this);
}

void Connection::abort() {
  drop_input();
  lose_stream();
}

void Connection::lose_stream() {
  stream_.reset();
  intake_ = Intake::ended;
  pipeline_.abandon_replies();
  set_.wake(*this);
}

bool Connection::stalled() {
  const std::size_t unsent_bytes = stream_ ? stream_->queued_bytes() : 0;
  const bool sent = std::exchange(unsent_bytes_seen_, unsent_bytes) != unsent_bytes;
  // One that has yet to be admitted gets a whole period once it is.
  const bool moved = std::exchange(moved_, !account_.admitted()) || sent;
  return !moved && stream_ && account_.admitted() && !pipeline_.running() && !listed.for_service;
}

void Connection::advance() {
  send_replies();
  do {
    pipeline_.start_waiting();
    decode_buffered();
  } while (send_replies());
  regulate();
}

/// Returns what is left.
std::string_view Connection::decode(std::string_view input) {
  while (true) {
    const auto skipped = std::min<std::uint64_t>(skip_bytes_, input.size());
    skip_bytes_ -= skipped;
    input.remove_prefix(skipped);
    if (input.empty() || !pipeline_.has_room()) {
      return input;
    }
    const Decoded decoded =
        login_.done() ? codec_->decode(input, pipeline_) : decode_before_login(input);
    wanted_bytes_ = decoded.wanted;
    if (decoded.closes) {
      intake_ = std::max(intake_, Intake::ignored);
      return {};
    }
    if (decoded.wanted != 0) {
      wanted_bytes_max_ = decoded.wanted_max;
      return input;
    }
    skip_bytes_ = decoded.consumed;
  }
}

Decoded Connection::decode_before_login(std::string_view input) {
  Decoded decoded = codec_->decode(input, pipeline_);
  if (decoded.consumed != 0) {
    login_.count_request();
  }
  decoded.closes = decoded.closes || login_.spent();
  return decoded;
}

void Connection::decode_buffered() {
  if (input_.empty() || buffered().size() < wanted_bytes_) {
    return;
  }
  wanted_bytes_ = 0;
  const std::string_view rest = decode(buffered());
  if (rest.empty()) {
    drop_input();
  } else if (input_.capacity() > 4 * std::max(rest.size(), read_ahead_bytes)) {
    std::string(rest).swap(input_);
    input_offset_ = 0;
  } else {
    input_offset_ = input_.size() - rest.size();
  }
}

void Connection::drop_input() {
  std::string().swap(input_);
  input_offset_ = 0;
  wanted_bytes_ = 0;
}

/// Returns whether any request left the pipeline.
bool Connection::send_replies() {
  std::string& output = set_.output_;
  const bool any = pipeline_.answered() != nullptr;
  while (const Request* request = pipeline_.answered()) {
    if (stream_ && request->role == Request::Role::call) {
      codec_->encode(*request, output);
    } else if (stream_) {
      output += request->text;
    }
    pipeline_.pop();
    if (output.size() >= send_bytes) {
      flush(output);
    }
  }
  if (!output.empty()) {
    flush(output);
  }
  pipeline_.set_unsent_bytes(stream_ ? stream_->queued_bytes() : 0);
  return any;
}

void Connection::flush(std::string& output) {
  set_.traffic_.bytes_written += output.size();
  stream_->send(output);
  output.clear();
  if (output.capacity() > MemoryAccount::window_bytes) {
    output.shrink_to_fit();
  }
}

/// Decides whether to read, what to wait for, and when to close.
void Connection::regulate() {
  const std::size_t input_bytes = buffered().size();
  const bool unfinished = input_bytes < wanted_bytes_;
  if (intake_ != Intake::open && unfinished) {
    drop_input();
  }
  // A large request takes all that it may need at once. If many took a part each, none could
  // finish.
  const std::size_t claim_bytes = wanted_bytes_ <= MemoryAccount::allowance_bytes
                                      ? wanted_bytes_
                                      : std::max<std::size_t>(wanted_bytes_, wanted_bytes_max_);
  const bool grows = intake_ == Intake::open && unfinished && account_.affords_input(claim_bytes);
  account_.settle(pipeline_.held_bytes() + (grows ? claim_bytes : buffered().size()));
  set_.note_waits(*this, pipeline_.waiting(), account_.take_refusal());

  const bool reading = intake_ == Intake::ignored || grows || input_bytes < read_ahead_bytes;
  if (intake_ != Intake::ended && reading != reading_) {
    reading_ = reading;
    stream_->set_reading(reading);
  }
  if (intake_ != Intake::open && stream_ && input_.empty() && pipeline_.held_bytes() == 0) {
    lose_stream();
  }
}

}  // namespace fawn::actors
