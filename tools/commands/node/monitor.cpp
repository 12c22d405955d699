#include "tools/commands/node/monitor.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "actors/access/secret.hpp"
#include "actors/net/resolver.hpp"
#include "actors/net/tls/network.hpp"
#include "actors/node/metrics.hpp"
#include "tools/bench/store/meters.hpp"
#include "tools/cli/secret_file.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/cluster/report.hpp"
#include "tools/dashboard/assets.hpp"
#include "tools/http/host.hpp"

namespace fawn::tools {
namespace {

constexpr std::string_view dashboard_folder = "/dashboard/";
/// However many pages are open, the cluster is surveyed no more often than this.
constexpr actors::Milliseconds state_lifetime{250};
/// More would be no use in a picture, and writing them out would hold up the node's thread.
constexpr std::size_t ranges_shown_max = 2048;
constexpr std::size_t events_shown_max = 50;

/// What tools/dashboard/state.js describes.
std::string dashboard_state(const actors::Overview& overview, store::Instant now) {
  using Document = nlohmann::ordered_json;
  const actors::ClusterMap& map = overview.map;
  Document state{{"version", FAWN_VERSION},
                 {"seconds", std::chrono::duration<double>(now.time_since_epoch()).count()},
                 {"first_bound_us", actors::Latencies::bound_us(0)},
                 {"status", status_json(map, overview.survey)},
                 {"ranges", Document::array()},
                 {"events", Document::array()},
                 {"traffic", Document::object()}};
  if (map.ranges.size() <= ranges_shown_max) {
    for (const actors::Range& range : map.ranges) {
      state["ranges"].push_back(range_json(map, range));
    }
  }
  for (std::size_t age = 0; age < std::min(map.events.size(), events_shown_max); ++age) {
    state["events"].push_back(event_json(map.events[map.events.size() - 1 - age]));
  }
  for (const actors::NodeReport& report : overview.survey) {
    if (const auto* node = map.find(report.node); node != nullptr && node->profile.roles.frontend) {
      state["traffic"][actors::to_text(report.node)] = {{"gets", report.traffic.gets.counts},
                                                        {"writes", report.traffic.writes.counts},
                                                        {"errors", report.traffic.errors}};
    }
  }
  return state.dump(-1, ' ', false, Document::error_handler_t::replace);
}

std::optional<http::Response> asset_at(std::string_view path) {
  if (path == "/") {
    return dashboard_asset("index.html");
  }
  return path.starts_with(dashboard_folder) ? dashboard_asset(path.substr(dashboard_folder.size()))
                                            : std::nullopt;
}

}  // namespace

void HttpOptions::declare(Options& options) {
  options.custom("http", "HOST:PORT", address ? address->text() + ", or a free port" : "none",
                 "For the dashboard, /metrics, /healthz and /readyz; none turns it off",
                 [this](std::string_view text) -> Result<> {
                   given = true;
                   address.reset();
                   return lower_case(text) == "none"
                              ? Result<>()
                              : Options::into(address, actors::Address::parse)(text);
                 });
  options.custom("http-password-file", "FILE", "none",
                 "Holds the password for the dashboard and /metrics",
                 Options::into(password, read_secret));
}

Monitor::Monitor(store::Executor& executor, actors::Observer& observer, HttpOptions options)
    : executor_(executor),
      observer_(observer),
      options_(std::move(options)),
      server_(executor, {[this](const http::Request& request, http::Server::Respond respond) {
                           on_request(request, std::move(respond));
                         },
                         [this](std::string_view cause) { note_refusal(cause); }}) {}

Result<std::string> Monitor::listen(actors::Network& network,
                                    std::shared_ptr<const actors::TlsContext> tls) {
  if (!tls && options_.password.empty()) {
    // Beyond loopback, under --insecure, the names that the port goes by are not known.
    FAWN_LET_OR_RETURN(local, actors::is_loopback(*options_.address));
    refuses_foreign_hosts_ = *local;
  }
  if (tls) {
    tls_network_ = actors::make_tls_network(
        executor_, network, std::move(tls),
        {.certificate_required = options_.password.empty(),
         .on_refusal = [this](const std::string& cause) { observer_.on_refusal("", cause); },
         .handshakes_max = http::Server::connections_max});
  }
  const auto listen_at = [&](const actors::Address& address) {
    return (tls_network_ ? *tls_network_ : network).listen(address, [this](auto stream) {
      server_.accept(std::move(stream));
    });
  };
  auto listener = listen_at(*options_.address);
  if (!listener && !options_.given) {
    listener = listen_at({options_.address->host, 0});
  }
  if (!listener) {
    Error error = listener.error();
    error.message += error.code == ErrorCode::already_exists ? " with --http" : "";
    return error;
  }
  listener_ = *std::move(listener);
  return fmt::format("{}://{}/", tls_network_ ? "https" : "http", listener_->address().text());
}

void Monitor::note_refusal(std::string_view cause) {
  observer_.on_refusal("", fmt::format("refused a request: {}", cause));
}

void Monitor::on_request(const http::Request& request, http::Server::Respond respond) {
  if (request.path == "/healthz") {
    respond({200, "ok\n"});
  } else if (request.path == "/readyz") {
    respond(readiness());
  } else if (!options_.password.empty() &&
             !actors::secrets_equal(request.password, options_.password)) {
    // A browser always asks once without.
    if (!request.password.empty()) {
      note_refusal("the HTTP password is wrong");
    }
    respond({401, "give the password of --http-password-file, with any user name\n"});
  } else if (request.path == "/metrics") {
    host_->read([this, respond = std::move(respond)](const actors::Readings& readings) {
      respond({200, format_metrics(readings, host_->leading_map(), cpu_seconds(), resident_bytes()),
               "text/plain; version=0.0.4; charset=utf-8"});
    });
  } else if (refuses_foreign_hosts_ &&
             http::is_foreign_host(request.host, options_.address->host)) {
    note_refusal("the dashboard was asked for under a foreign Host name");
    respond({403,
             "open the dashboard at localhost or an IP address; any other name needs "
             "--http-password-file or TLS\n"});
  } else if (request.path == "/dashboard/state") {
    send_state(std::move(respond));
  } else {
    respond(
        asset_at(request.path)
            .value_or(http::Response{404, "not found; try /, /metrics, /healthz or /readyz\n"}));
  }
}

/// The first node is the one that answers clients. Its ranges say whether the others let it.
http::Response Monitor::readiness() const {
  const std::string obstacle = host_->obstacle();
  if (!stopping_ && obstacle.empty()) {
    return {200, "ready\n"};
  }
  return {503, fmt::format("not ready: the node {}\n", stopping_ ? "is stopping" : obstacle)};
}

void Monitor::send_state(http::Server::Respond respond) {
  if (executor_.now() < state_expires_) {
    return respond(state_);
  }
  if (awaiting_state_.size() == http::Server::connections_max) {
    return respond({503, "too many pages wait for the managers"});
  }
  awaiting_state_.push_back(std::move(respond));
  if (awaiting_state_.size() == 1) {
    host_->overview(lifetime_.guard(
        [this](const Result<actors::Overview>& overview) { on_overview(overview); }));
  }
}

void Monitor::on_overview(const Result<actors::Overview>& overview) {
  state_ = overview ? http::Response{200, dashboard_state(*overview, executor_.now()),
                                     "application/json"}
                    : http::Response{503, overview.error().message};
  state_expires_ = executor_.now() + state_lifetime;
  for (const http::Server::Respond& respond : std::exchange(awaiting_state_, {})) {
    respond(state_);
  }
}

}  // namespace fawn::tools
