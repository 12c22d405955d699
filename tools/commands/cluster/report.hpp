#pragma once

#include <nlohmann/json_fwd.hpp>

#include "tools/commands/cluster/plan.hpp"

/// What the cluster commands print, as text or as JSON.
namespace fawn::tools {

enum class Format { text, json };

// The dashboard is sent these too.
nlohmann::ordered_json status_json(const actors::ClusterMap& map, const actors::Survey& survey);
nlohmann::ordered_json range_json(const actors::ClusterMap& map, const actors::Range& range);
nlohmann::ordered_json event_json(const actors::Event& event);

/// A line on the back-ends that eviction cannot keep from filling, or nothing.
std::string eviction_warning(const actors::ClusterMap& map, const actors::Survey& survey);

void print_status(Format format, const actors::ClusterMap& map, const actors::Survey& survey);
void print_ring(Format format, const actors::ClusterMap& map);
void print_location(Format format, const actors::ClusterMap& map, const std::string& key,
                    const actors::Range& range);
/// One line each, in JSON too.
void print_event(Format format, const actors::Event& event);
/// `unchecked` are the back-ends that could not take part.
void print_verification(Format format, const actors::ClusterMap& map, const actors::Survey& survey,
                        const std::vector<actors::NodeId>& unchecked, bool sound);

enum class Stage { planned, started, finished };
void print_plan(Format format, const Plan& plan, double data_bytes, Stage stage);

}  // namespace fawn::tools
