#include "actors/net/packet.hpp"

#include <capnp/any.h>
#include <capnp/schema.h>

#include <cstring>

namespace fawn::actors {
namespace {

constexpr std::size_t word_bytes = sizeof(capnp::word);
constexpr std::size_t envelope_words = 20;
constexpr int nesting_max = 16;

// A packet is read many times over, so only parse() counts the words that it visits.
constexpr capnp::ReaderOptions unmetered{~std::uint64_t{0}, nesting_max};

kj::Array<capnp::word> zeroed(std::size_t words) {
  auto array = kj::heapArray<capnp::word>(words);
  std::memset(array.asBytes().begin(), 0, words * word_bytes);
  return array;
}

void visit_pointer(capnp::AnyPointer::Reader pointer);

void visit_struct(capnp::AnyStruct::Reader value) {
  for (const auto pointer : value.getPointerSection()) {
    visit_pointer(pointer);
  }
}

/// Unlike totalSize(), reading a list is charged for each element even if they take no room, so a
/// few bytes cannot pose as millions of them.
void visit_pointer(capnp::AnyPointer::Reader pointer) {
  if (pointer.isNull()) {
    return;
  }
  if (pointer.isStruct()) {
    return visit_struct(pointer.getAs<capnp::AnyStruct>());
  }
  const auto list = pointer.getAs<capnp::AnyList>();
  if (list.getElementSize() >= capnp::ElementSize::POINTER) {
    for (const auto element : list.as<capnp::List<capnp::AnyStruct>>()) {
      visit_struct(element);
    }
  }
}

template <class Struct>
std::string_view name_of(typename Struct::Which which) {
  static const auto names = [] {
    std::vector<std::string_view> all;
    for (auto field : capnp::Schema::from<Struct>().getUnionFields()) {
      all.emplace_back(field.getProto().getName().cStr());
    }
    return all;
  }();
  const auto index = static_cast<std::size_t>(which);
  return index < names.size() ? names[index] : "unknown";
}

}  // namespace

Packet::Body::Body(kj::Array<capnp::word> owned, std::size_t words)
    : storage(std::move(owned)),
      bytes(storage.asChars().begin(), words * word_bytes),
      reader(storage.slice(0, words), unmetered),
      root(reader.getRoot<schema::Message>()) {}

Packet::Packet(kj::Array<capnp::word> storage, std::size_t words)
    : body_(std::make_shared<const Body>(std::move(storage), words)) {}

Result<Packet> Packet::parse(std::string_view bytes) {
  if (bytes.empty() || bytes.size() % word_bytes != 0) {
    return Error{ErrorCode::damaged, "a message is not a whole number of words"};
  }
  auto storage = kj::heapArray<capnp::word>(bytes.size() / word_bytes);
  std::memcpy(storage.asBytes().begin(), bytes.data(), bytes.size());
  return check(std::move(storage));
}

Result<Packet> Packet::adopt(std::string bytes) {
  // Past this a string is on the heap, so it is aligned and stays in place when it is moved.
  constexpr std::size_t copied_bytes_max = 64 << 10;
  if (bytes.size() <= copied_bytes_max || bytes.size() % word_bytes != 0) {
    return parse(bytes);
  }
  const kj::ArrayPtr<capnp::word> words(reinterpret_cast<capnp::word*>(bytes.data()),
                                        bytes.size() / word_bytes);
  return check(words.attach(std::move(bytes)));
}

Result<Packet> Packet::check(kj::Array<capnp::word> storage) {
  const std::size_t words = storage.size();
  try {
    capnp::FlatArrayMessageReader metered(storage, {2 * words + 64, nesting_max});
    visit_struct(metered.getRoot<capnp::AnyStruct>());
    return Packet(std::move(storage), words);
  } catch (const kj::Exception& exception) {
    return Error{ErrorCode::damaged,
                 std::string("a message is malformed: ") + exception.getDescription().cStr()};
  }
}

std::string_view Packet::kind() const {
  const auto root = message();
  return root.isRange() ? name_of<schema::RangeMessage>(root.getRange().which())
                        : name_of<schema::Message>(root.which());
}

PacketBuilder::PacketBuilder(std::size_t payload_bytes_estimate)
    : next_words_(envelope_words + payload_bytes_estimate / word_bytes) {}

schema::RangeMessage::Builder PacketBuilder::range(RangeRef ref) {
  auto range = message().initRange();
  range.setLast(ref.last);
  range.setVersion(raw(ref.version));
  return range;
}

kj::ArrayPtr<capnp::word> PacketBuilder::allocateSegment(capnp::uint words_min) {
  const std::size_t words = std::max<std::size_t>(words_min, next_words_);
  if (first_ == nullptr) {
    first_ = zeroed(1 + words);  // The first word is kept for the segment table.
    return first_.slice(1, first_.size());
  }
  next_words_ += words;
  return more_.emplace_back(zeroed(words));
}

Packet PacketBuilder::finish() {
  const auto segments = getSegmentsForOutput();
  if (segments.size() > 1) {
    auto flat = capnp::messageToFlatArray(segments);
    const std::size_t words = flat.size();
    return {std::move(flat), words};
  }
  const std::size_t words = segments[0].size();
  reinterpret_cast<capnp::_::WireValue<std::uint32_t>*>(first_.begin())[1].set(words);
  return {std::move(first_), 1 + words};
}

void encode(const Address& address, schema::Address::Builder out) {
  out.setHost(address.host);
  out.setPort(address.port);
}

Address decode(schema::Address::Reader in) {
  return {in.getHost(), in.getPort()};
}

void encode(const Error& error, schema::Failure::Builder out) {
  out.setCode(static_cast<schema::Failure::Code>(error.code));
  out.setMessage(error.message);
}

Error decode(schema::Failure::Reader in) {
  return {static_cast<ErrorCode>(in.getCode()), in.getMessage()};
}

Packet goodbye_packet(const Error& error) {
  return make_packet([&](auto out) { encode(error, out.initGoodbye()); }, error.message.size());
}

Packet refusal_packet(std::uint64_t batch, schema::Refusal::Reason reason) {
  PacketBuilder builder;
  auto refusal = builder.message().initRefusal();
  refusal.setBatch(batch);
  refusal.setReason(reason);
  return builder.finish();
}

}  // namespace fawn::actors
