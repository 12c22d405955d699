#include "actors/wire/routes.hpp"

#include "actors/wire/basics.hpp"

namespace fawn::actors {

void encode(const Routes& routes, schema::Routes::Builder out) {
  out.setEpoch(raw(routes.epoch));
  out.setValueBytesMax(routes.value_bytes_max);
  auto stretches = out.initStretches(routes.stretches.size());
  for (capnp::uint i = 0; i < stretches.size(); ++i) {
    const Routes::Stretch& stretch = routes.stretches[i];
    stretches[i].setLast(stretch.last);
    if (stretch.owner) {
      encode(*stretch.owner, stretches[i].initOwner());
    }
  }
}

Routes decode(schema::Routes::Reader in) {
  Routes routes{Epoch{in.getEpoch()}, in.getValueBytesMax()};
  for (const auto stretch : in.getStretches()) {
    routes.stretches.push_back({stretch.getLast(), stretch.hasOwner()
                                                       ? std::optional(decode(stretch.getOwner()))
                                                       : std::nullopt});
  }
  return routes;
}

}  // namespace fawn::actors
