#include "actors/node/node_directory.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/wire/cluster.hpp"
#include "store/log/directory.hpp"

namespace fawn::actors {
namespace {

constexpr std::string_view state_key = "node";
constexpr std::uint64_t control_segment_bytes = 1 << 20;

/// Its writes are few, and the node cannot do without them, so on a full disk they use its reserve.
store::EngineOptions control_options(const NodeContext& node, const NodeOptions& options) {
  const std::uint64_t segment_bytes =
      std::min(control_segment_bytes, node.options.store.segment_bytes);
  return {.directory = options.directory + "/control",
          .segment_bytes = segment_bytes,
          .reserve_pieces = segment_bytes < control_segment_bytes ? 16U : 3U,
          .rationed = true};
}

/// Goes on with `next` if a step has worked, and ends with its error if not.
template <class Next>
auto step(const store::Lifetime& lifetime, const store::Callback<>& done, Next next) {
  return lifetime.guard([done, next = std::move(next)](auto result) {
    result ? next(std::move(result)) : done(result.error());
  });
}

}  // namespace

NodeDirectory::NodeDirectory(NodeContext& node, const NodeOptions& options,
                             store::Task on_control_change)
    : control(node, control_options(node, options), std::move(on_control_change)),
      node_(node),
      options_(options) {}

void NodeDirectory::open_control(const store::Callback<>& done) {
  const auto open = [this, done](const Result<std::vector<store::DirectoryEntry>>& entries) {
    if (const auto ours = check_entries(*entries); !ours) {
      return done(ours);
    }
    control.open(step(lifetime_, done, [this, done](const Result<>&) { load(done); }));
  };
  const auto list = [this, done, open](const Result<>&) {
    node_.disk.list(options_.directory, step(lifetime_, done, open));
  };
  const auto make_durable = [this, done, list](const Result<>&) {
    node_.disk.sync_directory(store::parent_of(options_.directory), step(lifetime_, done, list));
  };
  node_.disk.make_directory(
      options_.directory, lifetime_.guard([this, done, make_durable](const Result<>& result) {
        if (result || result.error().code != ErrorCode::no_space) {
          return result ? make_durable(result) : done(result);
        }
        control.wait_for_room(result.error(), [this, done] { open_control(done); });
      }));
}

Result<> NodeDirectory::check_entries(const std::vector<store::DirectoryEntry>& entries) {
  const auto has = [&](std::string_view name) {
    return std::ranges::count(entries, name, &store::DirectoryEntry::name) != 0;
  };
  found_data_ = has("data");
  for (const store::DirectoryEntry& entry : entries) {
    if (!has("control") && !store::is_ignored_entry(entry.name)) {
      return Error{ErrorCode::foreign,
                   fmt::format("{} is not a Fawn node's directory: it holds '{}' and no 'control'; "
                               "choose an empty --data-dir",
                               options_.directory, entry.name)};
    }
  }
  return {};
}

void NodeDirectory::load(store::Callback<> done) {
  const store::Lookup lookup{store::position_of(state_key), state_key};
  control.engine()->get(
      {&lookup, 1}, [this, done = std::move(done)](std::span<const store::Found> found) {
        if (found[0].status == store::Found::Status::miss && !found_data_) {
          state.id = NodeId{node_.random_id()};
          return done({});
        }
        if (found[0].status != store::Found::Status::hit) {
          const bool io = found[0].status == store::Found::Status::io_error;
          return done(Error{
              io ? ErrorCode::io : ErrorCode::damaged,
              fmt::format("cannot read the node's identity in {}/control{}", options_.directory,
                          io ? ""
                             : "; empty the directory to join as a new node, but if it may hold a "
                               "last copy, save that first with `fawn store dump --json`")});
        }
        Flattened stored(found[0].value);
        const auto in = stored.root<schema::NodeState>();
        state = {NodeId{in.getId()}, ClusterId{in.getCluster()}, in.getFounder(), in.getHasData(),
                 NodeId{in.getReplaces()}};
        state.managers = decode_all<Peer>(in.getManagers());
        state.acquaintances = decode_all<Peer>(in.getAcquaintances());
        state.address = decode(in.getAddress());
        state.flushed = Epoch{in.getFlushed()};
        state.release = in.getRelease();
        state.rounds = in.getRounds();
        loaded_cluster_ = state.cluster;
        done({});
      });
}

void NodeDirectory::save(store::Callback<> done) {
  if (!control.usable()) {
    return done(Error{ErrorCode::io, options_.directory + "/control is out of use"});
  }
  capnp::MallocMessageBuilder builder;
  auto out = builder.initRoot<schema::NodeState>();
  out.setId(raw(state.id));
  out.setCluster(raw(state.cluster));
  out.setFounder(state.founder);
  out.setHasData(state.has_data);
  out.setReplaces(raw(state.replaces));
  encode(state.address, out.initAddress());
  out.setFlushed(raw(state.flushed));
  out.setRelease(state.release);
  out.setRounds(state.rounds);
  encode_all(state.managers, out.initManagers(state.managers.size()));
  encode_all(state.acquaintances, out.initAcquaintances(state.acquaintances.size()));
  const std::string value = flatten(builder);
  const store::Write write{
      .position = store::position_of(state_key), .key = state_key, .value = value};
  control.engine()->write({&write, 1}, lifetime_.guard(std::move(done)));
}

}  // namespace fawn::actors
