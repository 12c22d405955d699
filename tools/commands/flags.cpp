#include "tools/commands/flags.hpp"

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
  return list_of<Address>(parse_peer)(text);
}

Options::Reader milliseconds_into(Milliseconds& target, Milliseconds least) {
  return Options::into(target, [least](std::string_view text) -> Result<Milliseconds> {
    FAWN_LET_OR_RETURN(time, parse_duration_from(text, least));
    return std::chrono::ceil<Milliseconds>(*time);
  });
}

void declare_milliseconds(Options& options, std::string name, Milliseconds& target,
                          std::string help, Milliseconds least) {
  options.custom(std::move(name), "TIME", format_duration(target), std::move(help),
                 milliseconds_into(target, least));
}

Result<std::uint64_t> parse_copy_rate(std::string_view text) {
  if (text.ends_with("/s")) {
    text.remove_suffix(2);
  }
  auto bytes = parse_size(text);
  if (bytes && *bytes != 0 && *bytes < 4096) {
    return invalid("expected a size of at least 4K, as in 50M, or 0 for no limit");
  }
  return bytes;
}

Result<Roles> parse_roles(std::string_view text) {
  Roles roles{false, false, false};
  for (const std::string_view part : split(text, ',')) {
    std::string name = lower_case(trim(part));
    std::erase(name, '-');
    const auto* role = std::ranges::find_if(
        roles_by_name, [&name](const auto& each) { return each.first == name; });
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
