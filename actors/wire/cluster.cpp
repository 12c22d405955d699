#include "actors/wire/cluster.hpp"

#include "actors/runtime/actor.hpp"

namespace fawn::actors {
namespace {

void encode_stamps(const store::Stamps& stamps, capnp::List<schema::Stamp>::Builder out) {
  for (capnp::uint i = 0; i < stamps.size(); ++i) {
    encode(stamps[i].arc, out[i].initArc());
    out[i].setVersion(stamps[i].version);
    out[i].setDamaged(stamps[i].damaged);
    out[i].setDropped(stamps[i].dropped);
    out[i].setVouched(stamps[i].vouched);
  }
}

/// Leaves out any that is not in order.
store::Stamps decode_stamps(capnp::List<schema::Stamp>::Reader in) {
  store::Stamps stamps;
  for (const auto stamp : in) {
    const Arc arc = decode(stamp.getArc());
    if (arc.first <= arc.last && stamp.getVersion() != 0 &&
        (stamps.empty() || stamps.back().arc.last < arc.first)) {
      stamps.push_back({.arc = arc,
                        .version = stamp.getVersion(),
                        .damaged = stamp.getDamaged(),
                        .dropped = stamp.getDropped(),
                        .vouched = stamp.getVouched()});
    }
  }
  return stamps;
}

}  // namespace

void encode(const Peer& value, schema::Peer::Builder out) {
  out.setId(raw(value.id));
  encode(value.address, out.initAddress());
}

Peer decode(schema::Peer::Reader in) {
  return {NodeId{in.getId()}, decode(in.getAddress())};
}

void encode(const Settings& value, schema::Settings::Builder out) {
  out.setReplicas(value.replicas);
  out.setMinReplicas(value.min_replicas);
  out.setVids(value.vids);
  out.setHeartbeatMs(value.heartbeat.count());
  out.setHeartbeatMisses(value.heartbeat_misses);
  out.setLeaseMs(value.lease.count());
  out.setGraceMs(value.grace.count());
  out.setRelease(current_release);
  out.setCopyBytesPerSecond(value.copy_bytes_per_second);
  out.setEvicts(value.evicts);
}

Settings decode(schema::Settings::Reader in) {
  return {.replicas = in.getReplicas(),
          .min_replicas = in.getMinReplicas(),
          .vids = in.getVids(),
          .heartbeat = Milliseconds(in.getHeartbeatMs()),
          .heartbeat_misses = in.getHeartbeatMisses(),
          .lease = Milliseconds(in.getLeaseMs()),
          .grace = Milliseconds(in.getGraceMs()),
          .copy_bytes_per_second = in.getCopyBytesPerSecond(),
          .evicts = in.getEvicts()};
}

void encode(const Profile& value, schema::Profile::Builder out) {
  out.setId(raw(value.id));
  out.setName(value.name);
  encode(value.address, out.initAddress());
  out.setManager(value.roles.manager);
  out.setFrontend(value.roles.frontend);
  out.setBackend(value.roles.backend);
  out.setZone(value.zone);
  out.setWeight(value.weight);
  out.setMachine(value.machine);
}

Profile decode(schema::Profile::Reader in) {
  return {.id = NodeId{in.getId()},
          .name = in.getName(),
          .address = decode(in.getAddress()),
          .roles = {in.getManager(), in.getFrontend(), in.getBackend()},
          .zone = in.getZone(),
          .weight = in.getWeight(),
          .machine = in.getMachine()};
}

void encode(const NodeRecord& value, schema::NodeRecord::Builder out) {
  encode(value.profile, out.initProfile());
  out.setSession(raw(value.session));
  encode_all(value.tokens, out.initTokens(value.tokens.size()));
  out.setUp(value.up);
  out.setDiskFailed(value.disk_failed);
  out.setResting(value.resting);
  out.setOut(value.out);
  out.setLeaving(value.leaving);
  out.setVoter(value.voter);
  out.setFailures(value.failures);
  out.setCutFrom(raw(value.cut_from));
  out.setRelease(value.release);
  encode_stamps(value.copies, out.initCopies(value.copies.size()));
  out.setGivenUp(value.given_up);
  out.setFull(value.full);
  encode_all(value.cuts, out.initCuts(value.cuts.size()));
}

NodeRecord decode(schema::NodeRecord::Reader in) {
  return {.profile = decode(in.getProfile()),
          .session = SessionId{in.getSession()},
          .tokens = decode_all<Position>(in.getTokens()),
          .up = in.getUp(),
          .disk_failed = in.getDiskFailed(),
          .resting = in.getResting(),
          .out = in.getOut(),
          .leaving = in.getLeaving(),
          .voter = in.getVoter(),
          .failures = in.getFailures(),
          .cut_from = NodeId{in.getCutFrom()},
          .release = in.getRelease(),
          .copies = decode_stamps(in.getCopies()),
          .given_up = in.getGivenUp(),
          .full = in.getFull(),
          .cuts = decode_all<unsigned>(in.getCuts())};
}

void encode(const Replica& value, schema::Replica::Builder out) {
  out.setNode(raw(value.node));
  out.setVid(value.vid);
  out.setPhase(static_cast<schema::Replica::Phase>(value.phase));
  out.setSince(raw(value.since));
  out.setSecondSource(value.second_source);
}

Replica decode(schema::Replica::Reader in) {
  return {NodeId{in.getNode()}, in.getVid(), static_cast<Replica::Phase>(in.getPhase()),
          Epoch{in.getSince()}, in.getSecondSource()};
}

void encode(const Range& value, schema::Range::Builder out) {
  encode(value.arc, out.initArc());
  out.setVersion(raw(value.version));
  encode_all(value.replicas, out.initReplicas(value.replicas.size()));
  out.setOwner(raw(value.owner));
  out.setOwnerSession(raw(value.owner_session));
  out.setRevived(raw(value.revived));
  out.setWritable(value.writable);
  encode_all(value.holders, out.initHolders(value.holders.size()));
  encode_all(value.wanted, out.initWanted(value.wanted.size()));
  encode_all(value.donors, out.initDonors(value.donors.size()));
  out.setDonatedAfter(value.donated_after);
  out.setServed(raw(value.served));
  out.setBegun(raw(value.begun));
}

Range decode(schema::Range::Reader in) {
  return {.arc = decode(in.getArc()),
          .version = Epoch{in.getVersion()},
          .replicas = decode_all<Replica>(in.getReplicas()),
          .owner = NodeId{in.getOwner()},
          .owner_session = SessionId{in.getOwnerSession()},
          .revived = Epoch{in.getRevived()},
          .writable = in.getWritable(),
          .holders = decode_all<NodeId>(in.getHolders()),
          .donors = decode_all<NodeId>(in.getDonors()),
          .donated_after = in.getDonatedAfter(),
          .served = Epoch{in.getServed()},
          .begun = Epoch{in.getBegun()},
          .wanted = decode_all<NodeId>(in.getWanted())};
}

void encode(const Event& value, schema::Event::Builder out) {
  out.setNumber(value.number);
  out.setEpoch(raw(value.epoch));
  out.setTimeMs(value.time_ms);
  out.setText(value.text);
}

Event decode(schema::Event::Reader in) {
  return {in.getNumber(), Epoch{in.getEpoch()}, in.getTimeMs(), in.getText()};
}

void encode(const ClusterMap& value, schema::ClusterMap::Builder out) {
  out.setEpoch(raw(value.epoch));
  encode(value.settings, out.initSettings());
  out.setFounders(value.founders);
  encode_all(value.nodes, out.initNodes(value.nodes.size()));
  encode_all(value.removed, out.initRemoved(value.removed.size()));
  encode_all(value.ranges, out.initRanges(value.ranges.size()));
  out.setFlushed(raw(value.flushed));
  out.setFlushAtMs(value.flush_at_ms);
  encode_all(value.recent_flushes, out.initRecentFlushes(value.recent_flushes.size()));
  encode_all(value.events, out.initEvents(value.events.size()));
  out.setRecovering(value.recovering);
  encode(value.founder, out.initFounder());
}

ClusterMap decode(schema::ClusterMap::Reader in) {
  ClusterMap map{.epoch = Epoch{in.getEpoch()},
                 .settings = decode(in.getSettings()),
                 .founders = in.getFounders(),
                 .removed = decode_all<NodeId>(in.getRemoved()),
                 .ranges = decode_all<Range>(in.getRanges()),
                 .flushed = Epoch{in.getFlushed()},
                 .flush_at_ms = in.getFlushAtMs(),
                 .recent_flushes = decode_all<std::uint64_t, std::deque>(in.getRecentFlushes()),
                 .events = decode_all<Event, std::deque>(in.getEvents()),
                 .recovering = in.getRecovering(),
                 .founder = decode(in.getFounder())};
  for (const auto node : in.getNodes()) {
    map.nodes[NodeId{node.getProfile().getId()}] = decode(node);
  }
  return map;
}

void encode(const Wedge& wedge, schema::View::Wedge::Builder out) {
  out.setLast(wedge.last);
  out.setOwner(raw(wedge.owner));
  out.setSession(raw(wedge.session));
}

Wedge decode(schema::View::Wedge::Reader in) {
  return {in.getLast(), NodeId{in.getOwner()}, SessionId{in.getSession()}};
}

void encode(const View& value, schema::View::Builder out) {
  out.setEpoch(raw(value.epoch));
  out.setSession(raw(value.session));
  out.setStanding(static_cast<schema::View::Standing>(value.standing));
  encode(value.settings, out.initSettings());
  out.setFlushed(raw(value.flushed));
  encode_all(value.ranges, out.initRanges(value.ranges.size()));
  encode_all(value.keep, out.initKeep(value.keep.size()));
  encode_all(value.wedges, out.initWedges(value.wedges.size()));
  encode_all(value.watch, out.initWatch(value.watch.size()));
  encode_all(value.peers, out.initPeers(value.peers.size()));
  encode_all(value.managers, out.initManagers(value.managers.size()));
  out.setRelease(value.release);
  out.setMisheard(value.misheard);
  out.setBackends(value.backends);
  out.setLeaving(value.leaving);
  out.setFull(value.full);
  encode_all(value.witnesses, out.initWitnesses(value.witnesses.size()));
}

View decode(schema::View::Reader in) {
  return {.epoch = Epoch{in.getEpoch()},
          .session = SessionId{in.getSession()},
          .standing = static_cast<View::Standing>(in.getStanding()),
          .settings = decode(in.getSettings()),
          .flushed = Epoch{in.getFlushed()},
          .ranges = decode_all<Range>(in.getRanges()),
          .keep = decode_all<Arc>(in.getKeep()),
          .wedges = decode_all<Wedge>(in.getWedges()),
          .watch = decode_all<NodeId>(in.getWatch()),
          .peers = decode_all<Peer>(in.getPeers()),
          .managers = decode_all<Peer>(in.getManagers()),
          .release = in.getRelease(),
          .misheard = in.getMisheard(),
          .full = in.getFull(),
          .leaving = in.getLeaving(),
          .witnesses = decode_all<Peer>(in.getWitnesses()),
          .backends = in.getBackends()};
}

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

void encode(const Latencies& value, schema::Latencies::Builder out) {
  out.setCounts(kj::arrayPtr(value.counts.data(), value.counts.size()));
  out.setTotalNs(value.total_ns);
}

Latencies decode(schema::Latencies::Reader in) {
  Latencies value{.total_ns = in.getTotalNs()};
  const auto counts = in.getCounts();
  for (capnp::uint i = 0; i < counts.size() && i < Latencies::buckets; ++i) {
    value.counts[i] = counts[i];
  }
  return value;
}

void encode(const NodeReport& value, schema::NodeReport::Builder out) {
  out.setNode(raw(value.node));
  out.setKeys(value.store.keys);
  out.setLiveBytes(value.store.live_bytes);
  out.setDiskBytes(value.store.disk_bytes);
  out.setIndexBytes(value.store.index_bytes);
  out.setQueuedBytes(value.store.queued_bytes);
  out.setWrites(value.store.writes);
  out.setSyncs(value.store.syncs);
  out.setDeviceReads(value.store.device_reads);
  out.setCompactions(value.store.compactions);
  out.setFormat(value.store.format);
  out.setRuns(value.store.runs);
  out.setRunBytes(value.store.run_bytes);
  out.setMerges(value.store.merges);
  out.setOwedBytes(value.store.owed_bytes);
  out.setGivenBytes(value.store.given_bytes);
  out.setWrittenBytes(value.store.written_bytes);
  out.setIndexBudgetBytes(value.store.index_budget_bytes);
  out.setFlashBudgetBytes(value.store.flash_budget_bytes);
  out.setCapacityBytes(value.capacity_bytes);
  out.setShards(value.shards);
  out.setStores(value.stores);
  out.setFull(value.full);
  out.setReplicaReads(value.traffic.replica_reads);
  out.setCacheHits(value.traffic.cache_hits);
  out.setCopiedBytes(value.traffic.copied_bytes);
  out.setCopiedRecords(value.traffic.copied_records);
  out.setEvictions(value.traffic.evictions);
  out.setCopyBytesLeft(value.traffic.copy_bytes_left);
  out.setCopyBytesPerSecond(value.traffic.copy_bytes_per_second);
  encode(value.traffic.gets, out.initGets());
  encode(value.traffic.writes, out.initClientWrites());
  out.setErrors(value.traffic.errors);
  out.setClockSkewMs(value.clock_skew_ms);
  auto verification = out.initVerification();
  verification.setId(value.verification.id);
  verification.setFinished(value.verification.finished);
  verification.setRanges(value.verification.ranges);
  verification.setRangesDone(value.verification.ranges_done);
  verification.setRecords(value.verification.records);
  verification.setDifferences(value.verification.differences);
  verification.setDamaged(value.verification.damaged);
  verification.setHealed(value.verification.healed);
}

NodeReport decode(schema::NodeReport::Reader in) {
  const auto verification = in.getVerification();
  return {.node = NodeId{in.getNode()},
          .store = {.keys = in.getKeys(),
                    .live_bytes = in.getLiveBytes(),
                    .disk_bytes = in.getDiskBytes(),
                    .index_bytes = in.getIndexBytes(),
                    .queued_bytes = in.getQueuedBytes(),
                    .writes = in.getWrites(),
                    .syncs = in.getSyncs(),
                    .device_reads = in.getDeviceReads(),
                    .compactions = in.getCompactions(),
                    .format = in.getFormat(),
                    .runs = in.getRuns(),
                    .run_bytes = in.getRunBytes(),
                    .merges = in.getMerges(),
                    .owed_bytes = in.getOwedBytes(),
                    .given_bytes = in.getGivenBytes(),
                    .written_bytes = in.getWrittenBytes(),
                    .index_budget_bytes = in.getIndexBudgetBytes(),
                    .flash_budget_bytes = in.getFlashBudgetBytes()},
          .full = in.getFull(),
          .traffic = {.replica_reads = in.getReplicaReads(),
                      .cache_hits = in.getCacheHits(),
                      .copied_bytes = in.getCopiedBytes(),
                      .copied_records = in.getCopiedRecords(),
                      .evictions = in.getEvictions(),
                      .copy_bytes_left = in.getCopyBytesLeft(),
                      .copy_bytes_per_second = in.getCopyBytesPerSecond(),
                      .gets = decode(in.getGets()),
                      .writes = decode(in.getClientWrites()),
                      .errors = in.getErrors()},
          .verification = {.id = verification.getId(),
                           .finished = verification.getFinished(),
                           .ranges = verification.getRanges(),
                           .ranges_done = verification.getRangesDone(),
                           .records = verification.getRecords(),
                           .differences = verification.getDifferences(),
                           .damaged = verification.getDamaged(),
                           .healed = verification.getHealed()},
          .clock_skew_ms = in.getClockSkewMs(),
          .capacity_bytes = in.getCapacityBytes(),
          .shards = in.getShards(),
          .stores = in.getStores()};
}

void encode(const Command& command, schema::Command::Builder out) {
  std::visit(Match{[&](const command::Remove& c) {
                     auto group = out.initRemove();
                     group.setNode(raw(c.node));
                     group.setForce(c.force);
                   },
                   [&](const command::Configure& c) {
                     encode(c.settings, out.initConfigure());
                     out.getConfigure().setRelease(c.release);
                   },
                   [&](const command::AcceptLoss&) { out.setAcceptLoss(); },
                   [&](const command::Register& c) {
                     auto group = out.initRegistration();
                     encode(c.profile, group.initProfile());
                     group.setSession(raw(c.session));
                     group.setDiskFailed(c.disk_failed);
                     group.setIncomplete(c.incomplete);
                     group.setReplaces(raw(c.replaces));
                     group.setRelease(c.release);
                     encode_stamps(c.copies, group.initCopies(c.copies.size()));
                     group.setSeen(raw(c.seen));
                     group.setFlushed(raw(c.flushed));
                     group.setBootstraps(c.bootstraps);
                     group.setSucceeds(raw(c.succeeds));
                     encode_all(c.cuts, group.initCuts(c.cuts.size()));
                   },
                   [&](const command::Stop& c) {
                     auto group = out.initStop();
                     group.setNode(raw(c.node));
                     group.setSession(raw(c.session));
                   },
                   [&](const command::Mend& c) {
                     auto group = out.initMend();
                     group.setNode(raw(c.node));
                     group.setLast(c.last);
                     group.setVersion(raw(c.version));
                   },
                   [&](const command::SetFull& c) {
                     auto group = out.initSetFull();
                     group.setNode(raw(c.node));
                     group.setSession(raw(c.session));
                     group.setFull(c.full);
                   },
                   [&](const command::Copied& c) {
                     auto group = out.initCopied();
                     group.setNode(raw(c.node));
                     encode(c.arc, group.initArc());
                     group.setSince(raw(c.since));
                   },
                   [&](const command::Renew& c) {
                     auto group = out.initRenew();
                     group.setLast(c.last);
                     group.setVersion(raw(c.version));
                   },
                   [&](const command::FlushAll& c) {
                     auto group = out.initFlush();
                     group.setId(c.id);
                     group.setAtMs(c.at_ms);
                     group.setSeen(raw(c.seen));
                   },
                   // The leader's own commands never leave it.
                   [&](const auto&) { out.setNone(); }},
             command);
}

Result<Command> decode(schema::Command::Reader in) {
  switch (in.which()) {
    case schema::Command::REMOVE:
      return Command(command::Remove{NodeId{in.getRemove().getNode()}, in.getRemove().getForce()});
    case schema::Command::CONFIGURE:
      return Command(command::Configure{decode(in.getConfigure()), in.getConfigure().getRelease()});
    case schema::Command::ACCEPT_LOSS:
      return Command(command::AcceptLoss{});
    case schema::Command::REGISTRATION: {
      const auto group = in.getRegistration();
      return Command(command::Register{
          decode(group.getProfile()), SessionId{group.getSession()}, group.getDiskFailed(),
          group.getIncomplete(), NodeId{group.getReplaces()}, group.getRelease(),
          decode_stamps(group.getCopies()), Epoch{group.getSeen()}, Epoch{group.getFlushed()},
          group.getBootstraps(), SessionId{group.getSucceeds()},
          decode_all<unsigned>(group.getCuts())});
    }
    case schema::Command::STOP:
      return Command(
          command::Stop{NodeId{in.getStop().getNode()}, SessionId{in.getStop().getSession()}});
    case schema::Command::MEND: {
      const auto group = in.getMend();
      return Command(
          command::Mend{NodeId{group.getNode()}, group.getLast(), Epoch{group.getVersion()}});
    }
    case schema::Command::SET_FULL: {
      const auto group = in.getSetFull();
      return Command(command::SetFull{NodeId{group.getNode()}, SessionId{group.getSession()},
                                      group.getFull()});
    }
    case schema::Command::COPIED: {
      const auto group = in.getCopied();
      return Command(command::Copied{NodeId{group.getNode()}, decode(group.getArc()),
                                     Epoch{group.getSince()}});
    }
    case schema::Command::RENEW:
      return Command(command::Renew{in.getRenew().getLast(), Epoch{in.getRenew().getVersion()}});
    case schema::Command::FLUSH:
      return Command(command::FlushAll{in.getFlush().getId(), in.getFlush().getAtMs(),
                                       Epoch{in.getFlush().getSeen()}});
    default:
      return Error{ErrorCode::invalid_argument, "the managers do not know this command"};
  }
}

Packet request_packet(std::uint64_t id, const Command& command) {
  PacketBuilder builder(256);
  auto request = builder.message().initRequest();
  request.setId(id);
  encode(command, request.initCommand());
  return builder.finish();
}

Packet response_packet(std::uint64_t id, const Result<>& result) {
  PacketBuilder builder;
  auto response = builder.message().initResponse();
  response.setId(id);
  if (!result) {
    encode(result.error(), response.initFailure());
  }
  return builder.finish();
}

Packet lease_grant_packet(RangeRef range, std::int64_t asked_at, schema::LeaseHolder holder,
                          bool by_manager) {
  PacketBuilder builder;
  auto grant = builder.range(range).initLeaseGrant();
  grant.setAskedAt(asked_at);
  grant.setHolder(holder);
  grant.setByManager(by_manager);
  return builder.finish();
}

}  // namespace fawn::actors
