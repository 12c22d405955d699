#pragma once

#include "actors/ring/cluster_map.hpp"
#include "tools/cli/options.hpp"

/// Flags whose values are the cluster's own types.
namespace fawn::tools {

inline const actors::Address default_node_address{"127.0.0.1", 7400};

/// Addresses to connect to, separated by commas.
Result<std::vector<actors::Address>> parse_peers(std::string_view text);
Result<actors::Address> parse_peer(std::string_view text);
/// Stores a time of at least `least` as whole milliseconds.
Options::Reader milliseconds_into(actors::Milliseconds& target, actors::Milliseconds least);
void declare_milliseconds(Options& options, std::string name, actors::Milliseconds& target,
                          std::string help, actors::Milliseconds least = actors::Milliseconds(1));

inline const auto parse_replicas = count_in(1, 9);
/// As in `manager,frontend,backend`.
/// Bytes a second, as a size that may end in `/s`.
Result<std::uint64_t> parse_copy_rate(std::string_view text);

Result<actors::Roles> parse_roles(std::string_view text);
std::vector<std::string> role_names(actors::Roles roles);

}  // namespace fawn::tools
