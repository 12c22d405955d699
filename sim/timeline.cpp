#include "sim/timeline.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace fawn::sim {
namespace {

constexpr std::string_view style = R"(
:root{--lane:52px;--time:84px;font:13px/20px system-ui,sans-serif;color:#1c2430;background:#fff}
body{margin:0 16px 60vh} h1{font-size:20px;margin:16px 0 8px}
pre{background:#f3f5f8;padding:8px 12px;margin:0 0 12px;white-space:pre-wrap}
svg{display:block;width:100%;max-width:1400px;margin-bottom:8px} svg text{font-size:11px}
.up{fill:#cfe8d3}.paused{fill:#f5d67b}.down{fill:#e9a3a3}.off{fill:#59616e}
.fault{--ink:#c02626}.epoch{--ink:#6b35c4}.phase{--ink:#000}.state{--ink:#9a5b00}
.log{--ink:#1c2430}.branch{--ink:#0b7285}.request{--ink:#1a7f37}.message{--ink:#1f5fbf}
.control{--ink:#66707d} svg a{fill:var(--ink)} label{color:var(--ink);margin:0 14px 0 0}
.names{position:sticky;top:0;z-index:1;background:#fff;border-bottom:1px solid #99a;
 padding:6px 0 2px var(--time);white-space:nowrap}
.names b{display:inline-block;width:var(--lane);text-align:center;overflow:hidden}
section{content-visibility:auto;contain-intrinsic-size:auto 2000px;
 min-width:calc(var(--time) + var(--n)*var(--lane) + 480px);
 background:repeating-linear-gradient(90deg,#0000 0 25px,#d9dee5 25px 26px,#0000 26px 52px)
 var(--time) 0/calc(var(--n)*var(--lane)) 100% no-repeat}
p{position:relative;margin:0;color:var(--ink);scroll-margin-top:30vh;overflow-wrap:anywhere;
 padding-left:calc(var(--time) + var(--n)*var(--lane) + 8px)}
p:hover{background:#0000000d} p:target{background:#ffe06680} p.phase,p.fault{font-weight:600}
time{position:absolute;left:0;color:#66707d;font:12px/20px ui-monospace,monospace}
p::before{content:"";position:absolute;top:6px;width:9px;height:9px;background:var(--ink);
 border-radius:5px;left:calc(var(--time) + var(--a)*var(--lane) + 21px)}
p.to-right::before,p.to-left::before{border-radius:0;width:calc(var(--w)*var(--lane));
 left:calc(var(--time) + var(--a)*var(--lane) + 26px);clip-path:polygon(0 4px,calc(100% - 8px) 4px,
 calc(100% - 8px) 0,100% 50%,calc(100% - 8px) 100%,calc(100% - 8px) 5px,0 5px)}
p.to-left::before{transform:scaleX(-1)}
)";

constexpr std::array layers{TraceEvent::Kind::fault,   TraceEvent::Kind::state,
                            TraceEvent::Kind::epoch,   TraceEvent::Kind::log,
                            TraceEvent::Kind::branch,  TraceEvent::Kind::request,
                            TraceEvent::Kind::message, TraceEvent::Kind::control};

std::string escaped(std::string_view text) {
  std::string html;
  for (const char c : text) {
    if (c == '<' || c == '>' || c == '&' || c == '"') {
      html += fmt::format("&#{};", static_cast<int>(c));
    } else {
      html += c;
    }
  }
  return html;
}

/// A band for each machine, coloured by its state, with marks that link to the events.
class Overview {
public:
  Overview(const std::vector<std::string>& machines, const std::vector<TraceEvent>& events)
      : machines_(machines),
        events_(events),
        end_(std::max(events.empty() ? Duration() : events.back().time, Duration(1'000'000))) {}

  std::string svg() const {
    return fmt::format(R"(<svg viewBox="0 0 {} {}" aria-label="Overview">{}{}{}</svg>)",
                       left + width + 20, y_of(machines_.size()) + 40, bands(), marks(), labels());
  }

private:
  static constexpr int left = 70;
  static constexpr int width = 1200;

  double x_of(Duration time) const {
    return left + width * static_cast<double>(time.count()) / static_cast<double>(end_.count());
  }
  static std::size_t y_of(std::size_t machine) { return 4 + 20 * machine; }

  /// Each state is drawn to the end, and covered by the next.
  std::string bands() const {
    std::string svg;
    for (const TraceEvent& event : events_) {
      if (event.kind == TraceEvent::Kind::state) {
        svg += fmt::format(R"(<rect class="{}" x="{:.1f}" y="{}" width="{:.1f}" height="16"/>)",
                           escaped(event.text), x_of(event.time), y_of(event.machine),
                           x_of(end_) - x_of(event.time));
      }
    }
    return svg;
  }

  std::string marks() const {
    std::string svg;
    for (std::size_t i = 0; i < events_.size(); ++i) {
      const TraceEvent& event = events_[i];
      const bool small = event.kind == TraceEvent::Kind::epoch;
      if (small || event.kind == TraceEvent::Kind::fault || event.kind == TraceEvent::Kind::phase) {
        svg += fmt::format(R"(<a class="{}" href="#e{}"><title>{} {}</title>)"
                           R"(<rect x="{:.1f}" y="{}" width="{}" height="{}"/></a>)",
                           name_of(event.kind), i, seconds_text(event.time), escaped(event.text),
                           x_of(event.time) - 1, y_of(event.machine) + (small ? 10 : 0),
                           small ? 2 : 3, small ? 6 : 16);
      }
    }
    return svg;
  }

  std::string labels() const {
    std::string svg;
    for (std::size_t i = 0; i < machines_.size(); ++i) {
      svg += fmt::format(R"(<text x="0" y="{}">{}</text>)", y_of(i) + 12, escaped(machines_[i]));
    }
    const std::size_t y = y_of(machines_.size()) + 10;
    const Duration step(std::llround(std::pow(10, std::floor(std::log10(end_.count() / 2)))));
    for (Duration time{}; time <= end_; time += step) {
      svg += fmt::format(R"(<text x="{:.1f}" y="{}" text-anchor="middle">{:g} s</text>)",
                         x_of(time), y, std::chrono::duration<double>(time).count());
    }
    int x = left;
    for (const char* state : {"up", "paused", "down", "off"}) {
      svg += fmt::format(R"(<rect class="{0}" x="{1}" y="{2}" width="12" height="12"/>)"
                         R"(<text x="{3}" y="{4}">{0}</text>)",
                         state, x, y + 10, x + 16, y + 20);
      x += 70;
    }
    return svg +
           fmt::format(R"(<text x="{}" y="{}">Click a mark to go to its event.</text>)", x, y + 20);
  }

  const std::vector<std::string>& machines_;
  const std::vector<TraceEvent>& events_;
  Duration end_;
};

std::string row(std::size_t number, const TraceEvent& event) {
  const MachineId peer = event.travels() ? event.peer : event.machine;
  const auto [first, last] = std::minmax(event.machine, peer);
  const char* arrow = peer > event.machine ? " to-right" : " to-left";
  return fmt::format(R"(<p id="e{}" class="{}{}" style="--a:{};--w:{}"><time>{}</time>{}</p>)"
                     "\n",
                     number, name_of(event.kind), first == last ? "" : arrow, first, last - first,
                     seconds_text(event.time), escaped(event.text));
}

/// In sections, which the browser lays out only when they come into view.
std::string rows(const std::vector<TraceEvent>& events) {
  constexpr std::size_t section_rows = 200;
  std::string html = "<section>";
  for (std::size_t i = 0; i < events.size(); ++i) {
    html += i > 0 && i % section_rows == 0 ? "</section><section>" : "";
    html += row(i, events[i]);
  }
  return html + "</section>";
}

}  // namespace

std::string timeline_page(const std::string& title, const std::string& summary,
                          const std::vector<std::string>& machines,
                          const std::vector<TraceEvent>& events) {
  std::string hiding;
  std::string switches;
  for (const TraceEvent::Kind kind : layers) {
    hiding += fmt::format("#show-{0}:not(:checked)~main p.{0}{{display:none}}\n", name_of(kind));
    switches += fmt::format(
        R"(<input type="checkbox" id="show-{0}"{1}><label class="{0}" for="show-{0}">{0}</label>)",
        name_of(kind), kind == TraceEvent::Kind::control ? "" : " checked");
  }
  std::string names;
  for (const std::string& machine : machines) {
    names += fmt::format("<b>{}</b>", escaped(machine));
  }
  return fmt::format(R"(<!doctype html>
<html lang="en"><meta charset="utf-8"><title>{0}</title>
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>{1}{2}</style>
<h1>{0}</h1><pre>{3}</pre>
{4}
{5}
<main style="--n:{6}"><div class="names">{7}</div>
{8}</main></html>
)",
                     escaped(title), style, hiding, escaped(summary),
                     Overview(machines, events).svg(), switches, machines.size(), names,
                     rows(events));
}

}  // namespace fawn::sim
