#include "actors/protocols/pipeline/connection.hpp"

#include <algorithm>

#include "actors/protocols/pipeline/connection_set.hpp"

namespace fawn::actors {
namespace {

/// Reading goes on below this much undecoded input, so that a pipelining client does not switch it
/// off and on for every batch.
constexpr std::size_t read_ahead_bytes = std::size_t{32} << 10;
constexpr std::size_t send_bytes = std::size_t{64} << 10;
/// A connection that others wait for must move this part of what it holds in each period.
constexpr std::size_t turnover_periods_max = 16;
constexpr unsigned deaf_periods_max = 50;
constexpr std::string_view backlog_cause =
    "too many requests were sent before a reply was read: the limit is 64 MiB, or less when other "
    "clients do the same; those not yet answered were not carried out";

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
  received_bytes_ += bytes.size();
  set_.count(Count::bytes_read, bytes.size());
  if (input_.empty()) {
    pipeline_.set_unsent_bytes(stream_->queued_bytes());
    bytes = decode(bytes);
    if (bytes.empty() && !pipeline_.answered()) {
      regulate();
      return;
    }
  } else if (input_offset_ >= input_.size() / 2) {
    input_.erase(0, std::exchange(input_offset_, 0));
  }
  // Growing by halves would copy a large value twice over, but a header alone earns no memory.
  if (wanted_bytes_ > input_.capacity() && buffered().size() >= wanted_bytes_ / 16) {
    input_.reserve(input_offset_ + wanted_bytes_ + read_ahead_bytes);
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
  deaf_ = false;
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
  moved_ = moved_ || pipeline_.unsent_bytes() == 0;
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

std::uint64_t Connection::sent_bytes() const {
  return written_bytes_ - (stream_ ? stream_->queued_bytes() : 0);
}

bool Connection::stalled() {
  const std::uint64_t total_bytes = received_bytes_ + sent_bytes();
  const auto bytes =
      static_cast<std::int64_t>(total_bytes - std::exchange(moved_bytes_seen_, total_bytes));
  const bool fast = std::cmp_greater_equal(bytes, account_.shared_bytes() / turnover_periods_max);
  // One that has yet to get its memory has a whole period once it does.
  const bool holds = account_.in_the_way() && (account_.admitted() || !listed.for_memory);
  const bool moved = std::exchange(moved_, !holds) || fast;
  return !moved && stream_ && holds && !pipeline_.running() && !listed.for_service;
}

/// Pushing back a client that is not reading would leave both sides waiting for ever.
void Connection::check_reader() {
  const bool stuck = intake_ == Intake::open && !reading_ && stream_->queued_bytes() != 0 &&
                     sent_bytes() == sent_bytes_seen_;
  deaf_ = stuck;
  deaf_periods_ = stuck ? deaf_periods_ + 1 : 0;
  advance();
  if (deaf_periods_ > deaf_periods_max && intake_ == Intake::open) {
    give_up_on_backlog();
  }
}

/// The rest is read and dropped, so that the client gets as far as reading the error.
void Connection::give_up_on_backlog() {
  set_.shared_.service.note_refusal(backlog_cause);
  std::string begun(buffered().substr(0, codec_->begun_bytes()));
  drop_input();
  input_ = std::move(begun);
  owes_last_words_ = true;
  end();
}

void Connection::advance() {
  send_replies();
  do {
    pipeline_.start_waiting();
    decode_buffered();
    if (owes_last_words_ && input_.empty() && pipeline_.has_room()) {
      owes_last_words_ = false;
      pipeline_.push_reply(codec_->last_words(backlog_cause));
    }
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
  set_.count(Count::bytes_written, output.size());
  written_bytes_ += output.size();
  stream_->send(output);
  output.clear();
  if (output.capacity() > MemoryAccount::window_bytes) {
    output.shrink_to_fit();
  }
}

/// Settles the account, and returns whether the input may grow past the usual reading ahead.
bool Connection::make_room_for_input() {
  const std::size_t input_bytes = buffered().size();
  const bool unfinished = input_bytes < wanted_bytes_;
  const bool backlog = deaf_ && input_bytes < MemoryAccount::backlog_bytes;
  bool grows = intake_ == Intake::open && (unfinished || backlog);
  std::size_t claim_bytes = 0;
  if (grows && std::max(input_bytes, wanted_bytes_) > MemoryAccount::allowance_bytes &&
      !account_.affords_arrival(input_bytes)) {
    // A request now takes all that it may need at once. If many took a part each, none could
    // finish.
    const std::size_t whole_bytes = std::max<std::size_t>(wanted_bytes_, wanted_bytes_max_);
    grows = unfinished && account_.affords_input(whole_bytes);
    claim_bytes = grows ? whole_bytes : 0;
  }
  account_.settle(pipeline_.held_bytes() + claim_bytes, claim_bytes != 0 ? 0 : input_bytes);
  return grows;
}

/// Decides whether to read, what to wait for, and when to close.
void Connection::regulate() {
  if (intake_ != Intake::open && buffered().size() < wanted_bytes_) {
    drop_input();
  }
  const bool grows = make_room_for_input();
  set_.note_waits(*this, pipeline_.waiting(), account_.take_refusal());

  const bool reading = intake_ == Intake::ignored || grows || buffered().size() < read_ahead_bytes;
  if (intake_ != Intake::ended && reading != reading_) {
    reading_ = reading;
    deaf_periods_ = 0;
    stream_->set_reading(reading);
  }
  if (intake_ == Intake::open && !reading && pipeline_.unsent_bytes() != 0 && !listed.for_reader) {
    sent_bytes_seen_ = sent_bytes();
    set_.await_reader(*this);
  }
  if (intake_ != Intake::open && stream_ && input_.empty() && pipeline_.held_bytes() == 0) {
    lose_stream();
  }
}

}  // namespace fawn::actors
