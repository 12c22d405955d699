#include "actors/net/gate.hpp"
#include "actors/wire/cluster.hpp"
#include "actors/wire/fill.hpp"
#include "actors/wire/items.hpp"
#include "actors/wire/scan.hpp"
#include "store/check.hpp"
#include "tests/actors/net/fuzz/invent.hpp"

namespace fawn::actors {
namespace {

template <class... Lists>
void decode_lists(Lists... lists) {
  const auto decode_list = [](auto list) {
    for (const auto element : list) {
      decode(element);
    }
  };
  (decode_list(lists), ...);
}

void decode_inheritance(schema::Inheritance::Reader in) {
  decode_lists(in.getRecords(), in.getReceipts(), in.getOrigins());
}

void decode_range(schema::RangeMessage::Reader in) {
  if (in.isWrites()) {
    decode_lists(in.getWrites().getOperations());
  } else if (in.isUpdate()) {
    decode_lists(in.getUpdate().getRecords(), in.getUpdate().getReceipts());
    decode_inheritance(in.getUpdate().getInheritance());
  } else if (in.isReport()) {
    decode_inheritance(in.getReport());
  } else if (in.isFetched()) {
    decode_lists(in.getFetched().getRecords(), in.getFetched().getDamaged());
  }
}

void decode_response(schema::Response::Reader in) {
  if (in.isMap()) {
    decode(in.getMap());
  } else if (in.isSurvey()) {
    decode_lists(in.getSurvey());
  } else if (in.isRoutes()) {
    decode(in.getRoutes());
  }
}

void decode_message(schema::Message::Reader in) {
  const Gate gate{true, "secret"};
  if (in.isHello()) {
    const auto rights = gate.admit(Gate::Door::node_port, Credential::client, in.getHello());
    FAWN_CHECK(!rights ||
               (*rights == Gate::Rights::data && view_of(in.getHello().getPassword()) == "secret"));
  } else if (in.isGoodbye()) {
    decode(in.getGoodbye());
  } else if (in.isRange()) {
    decode_range(in.getRange());
  } else if (in.isCalls()) {
    decode_lists(in.getCalls().getOperations());
  } else if (in.isReceipts()) {
    decode_lists(in.getReceipts().getReceipts());
  } else if (in.isDirectory()) {
    decode_lists(in.getDirectory().getManagers());
  } else if (in.isView()) {
    decode(in.getView());
  } else if (in.isRequest() && in.getRequest().isCommand()) {
    static_cast<void>(decode(in.getRequest().getCommand()));
  } else if (in.isResponse()) {
    decode_response(in.getResponse());
  } else if (in.isFilled()) {
    pressure_on(0.5, std::array{decode(in.getFilled().getFill())});
  } else if (in.isCandidates()) {
    decode(in.getCandidates());
  } else if (in.isScan()) {
    FAWN_CHECK(decode(in.getScan()).bytes_max <= ScanRequest::bytes_limit);
  } else if (in.isPage()) {
    static_cast<void>(decode(in.getPage()));
  }
  if (gate.permit(Gate::Door::node_port, Gate::Rights::data, in)) {
    FAWN_CHECK(in.isCalls() || in.isScan() || in.getRequest().isRoutes());
  }
}

}  // namespace
}  // namespace fawn::actors

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  const auto packet = fawn::actors::Packet::parse({data, size});
  try {
    if (packet) {
      FAWN_CHECK(!packet->kind().empty());
      fawn::actors::decode_message(packet->message());
    }
  } catch (const kj::Exception&) {
    // A field of the wrong type, which a node catches in the same way.
  }
  return 0;
}

extern "C" std::size_t LLVMFuzzerCustomMutator(char* data, std::size_t size, std::size_t size_max,
                                               unsigned seed) {
  return fawn::actors::mutate_or_invent(capnp::Schema::from<fawn::schema::Message>(), data, size,
                                        size_max, seed);
}
