#include "tools/commands/flags.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

using actors::Address;
using actors::Milliseconds;
using actors::Roles;

constexpr std::array<std::pair<std::string_view, bool Roles::*>, 3> roles_by_name{
    {{"manager", &Roles::manager}, {"frontend", &Roles::frontend}, {"backend", &Roles::backend}}};

}  // namespace

Result<Address> parse_peer(std::string_view text) {
  auto address = Address::parse(text);
  return address && address->port == 0 ? invalid("nothing can be reached at port 0") : address;
}

Result<std::vector<Address>> parse_peers(std::string_view text) {
  std::vector<Address> addresses;
  for (const std::string_view part : split(text, ',')) {
    const auto address = parse_peer(trim(part));
    if (!address) {
      return address.error();
    }
    addresses.push_back(*address);
  }
  return addresses;
}

Options::Reader milliseconds_into(Milliseconds& target, Milliseconds least) {
  return Options::into(target, [least](std::string_view text) -> Result<Milliseconds> {
    const auto time = parse_duration(text);
    if (!time) {
      return time.error();
    }
    if (*time < least) {
      return invalid(fmt::format("the least is {}", format_duration(least)));
    }
    return std::chrono::ceil<Milliseconds>(*time);
  });
}

void declare_milliseconds(Options& options, std::string name, Milliseconds& target,
                          std::string help, Milliseconds least) {
  options.custom(std::move(name), "TIME", format_duration(target), std::move(help),
                 milliseconds_into(target, least));
}

Result<Roles> parse_roles(std::string_view text) {
  Roles roles{false, false, false};
  for (const std::string_view part : split(text, ',')) {
    std::string name = lower_case(trim(part));
    std::erase(name, '-');
    const auto* role = std::find_if(roles_by_name.begin(), roles_by_name.end(),
                                    [&name](const auto& each) { return each.first == name; });
    if (role == roles_by_name.end()) {
      return invalid("expected one or more of manager, frontend and backend, with commas between");
    }
    roles.*role->second = true;
  }
  return roles;
}

std::vector<std::string> role_names(Roles roles) {
  std::vector<std::string> names;
  for (const auto& role : roles_by_name) {
    if (roles.*role.second) {
      names.emplace_back(role.first);
    }
  }
  return names;
}

}  // namespace fawn::tools
