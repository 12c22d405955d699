#pragma once

#include "actors/item/operation.hpp"
#include "actors/net/packet.hpp"

/// The data path's values, as in actors/wire/basics.hpp. Inline, because they run for every key.
namespace fawn::actors {

/// Names a write across retries; see schema/data.capnp.
struct Identity {
  std::uint64_t origin = 0;
  std::uint64_t number = 0;
  std::uint64_t settled = 0;
  Epoch birth{};
};

using Disposition = schema::Receipt::Disposition;

struct Receipt {
  Disposition disposition = Disposition::DONE;
  Outcome outcome;
  bool maybe_applied = false;
};

// What each takes in a packet beside its key and value, padding included.
inline constexpr std::size_t operation_bytes = 136;
inline constexpr std::size_t receipt_bytes = 96;
inline constexpr std::size_t record_bytes = 80;
/// Shared among the operations of a client's batch. A get that needs more is deferred.
inline constexpr std::uint32_t batch_answer_bytes = 32 << 20;

inline void encode(const store::Attributes& value, schema::Attributes::Builder out) {
  out.setVersion(value.version);
  out.setTag(value.tag);
  out.setExpiresMs(value.expires_ms);
  out.setFlags(value.flags);
  out.setMarks(value.marks);
}

inline store::Attributes decode(schema::Attributes::Reader in) {
  return {in.getVersion(), in.getTag(), in.getExpiresMs(), in.getFlags(), in.getMarks()};
}

inline void encode(const store::Entry& value, schema::Entry::Builder out) {
  out.setPosition(value.position);
  out.setVersion(value.version);
}

inline store::Entry decode(schema::Entry::Reader in) {
  return {in.getPosition(), in.getVersion()};
}

inline void encode(const store::Write& value, schema::Record::Builder out) {
  out.setKey(data_of(value.key));
  out.setValue(data_of(value.value));
  encode(value.attributes, out.initAttributes());
  out.setErased(value.kind == store::Write::Kind::erase);
}

/// The views point into the packet.
inline store::Write decode(schema::Record::Reader in) {
  const std::string_view key = view_of(in.getKey());
  return {in.getErased() ? store::Write::Kind::erase : store::Write::Kind::put,
          store::position_of(key), key, view_of(in.getValue()), decode(in.getAttributes())};
}

inline void encode(const Identity& value, schema::Identity::Builder out) {
  out.setOrigin(value.origin);
  out.setNumber(value.number);
  out.setSettled(value.settled);
  out.setBirth(raw(value.birth));
}

inline Identity decode(schema::Identity::Reader in) {
  return {in.getOrigin(), in.getNumber(), in.getSettled(), Epoch{in.getBirth()}};
}

inline void encode(const Operation& value, schema::Operation::Builder out) {
  out.setKind(static_cast<schema::Operation::Kind>(value.kind));
  out.setKey(data_of(value.key));
  out.setValue(data_of(value.value));
  out.setFlags(value.flags);
  out.setOptions(value.options);
  out.setValueBytesLimit(value.value_bytes_limit);
  out.setCas(value.cas);
  out.setDelta(value.delta);
  out.setInitial(value.initial);
  out.setExpiresMs(value.expires_ms);
  out.setVivifyExpiresMs(value.vivify_expires_ms);
  out.setRecacheBeforeMs(value.recache_before_ms);
}

/// All but the key and the value.
inline Operation decode_bare(schema::Operation::Reader in) {
  return {.kind = static_cast<Operation::Kind>(in.getKind()),
          .flags = in.getFlags(),
          .options = in.getOptions(),
          .cas = in.getCas(),
          .delta = in.getDelta(),
          .initial = in.getInitial(),
          .expires_ms = in.getExpiresMs(),
          .vivify_expires_ms = in.getVivifyExpiresMs(),
          .recache_before_ms = in.getRecacheBeforeMs(),
          .value_bytes_limit = in.getValueBytesLimit()};
}

inline Operation decode(schema::Operation::Reader in) {
  Operation operation = decode_bare(in);
  operation.key = view_of(in.getKey());
  operation.value = view_of(in.getValue());
  return operation;
}

inline void encode(const Outcome& value, schema::Receipt::Builder out) {
  out.setStatus(static_cast<schema::Receipt::Status>(value.status));
  if (!value.value.empty()) {
    out.setValue(data_of(value.value));
  }
  out.setFlags(value.flags);
  out.setCas(value.cas);
  out.setExpiresMs(value.expires_ms);
  out.setMarks(value.marks);
}

inline void encode(const Receipt& value, schema::Receipt::Builder out) {
  encode(value.outcome, out);
  out.setDisposition(value.disposition);
  out.setMaybeApplied(value.maybe_applied);
}

inline Receipt decode(schema::Receipt::Reader in) {
  return {in.getDisposition(),
          {.status = static_cast<Outcome::Status>(in.getStatus()),
           .value = std::string(view_of(in.getValue())),
           .flags = in.getFlags(),
           .cas = in.getCas(),
           .expires_ms = in.getExpiresMs(),
           .marks = in.getMarks()},
          in.getMaybeApplied()};
}

}  // namespace fawn::actors
