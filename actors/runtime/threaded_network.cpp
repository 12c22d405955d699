#include "actors/runtime/threaded_network.hpp"

#include <algorithm>
#include <deque>
#include <thread>
#include <unordered_map>
#include <vector>

#include "actors/net/holding_stream.hpp"
#include "actors/net/resolver.hpp"
#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

/// A socket's thread stops reading once this much has not reached the handler.
constexpr std::size_t unconsumed_bytes_max = 128 << 10;
constexpr std::size_t consumed_bytes_per_note = unconsumed_bytes_max / 2;

using StreamNumber = std::uint64_t;

struct StreamNote {
  enum class Kind : std::uint8_t {
    bytes,     ///< To send, or received; none at the end of the stream.
    open,      ///< The next of the batch's sockets.
    consumed,  ///< The handler has taken `count` more bytes.
    close,
    sent,   ///< The kernel has taken `count` bytes in all.
    error,  ///< The bytes are its message.
  };
  Kind kind;
  StreamNumber stream;
  std::uint64_t count;
  std::size_t bytes;
};

struct NoteBatch {
  std::vector<StreamNote> notes;
  std::string bytes;
  std::deque<store::Descriptor> sockets;
};

/// Collects one loop's notes for a turn, and has another loop read them.
class NotePipe {
public:
  using Read = std::function<void(const StreamNote&, std::string_view, NoteBatch&)>;

  NotePipe(EventLoop& from, EventLoop& to, Read read)
      : from_(from), to_(to.remote()), read_(std::make_shared<const Read>(std::move(read))) {}

  NoteBatch& write(StreamNote::Kind kind, StreamNumber stream, std::uint64_t count = 0,
                   std::string_view bytes = {}) {
    if (!batch_) {
      batch_ = std::make_shared<NoteBatch>();
      from_.when_idle(lifetime_.guard([this] { flush(); }));
    }
    batch_->notes.push_back({kind, stream, count, bytes.size()});
    batch_->bytes += bytes;
    return *batch_;
  }

private:
  void flush() {
    to_([batch = std::move(batch_), weak_read = std::weak_ptr(read_)] {
      const auto read = weak_read.lock();
      std::string_view bytes = batch->bytes;
      for (std::size_t i = 0; read && i < batch->notes.size(); ++i) {
        const StreamNote& note = batch->notes[i];
        (*read)(note, bytes.substr(0, note.bytes), *batch);
        bytes.remove_prefix(note.bytes);
      }
    });
  }

  EventLoop& from_;
  store::Remote to_;
  std::shared_ptr<const Read> read_;
  std::shared_ptr<NoteBatch> batch_;
  store::Lifetime lifetime_;
};

/// A connection, on its socket's thread.
class FarStream final : Stream::Handler {
public:
  FarStream(StreamNumber number, std::unique_ptr<Stream> socket, NotePipe& home)
      : number_(number), socket_(std::move(socket)), home_(home) {
    socket_->set_handler(*this);
  }

  void send(std::string_view bytes) {
    // A stream that never quite drains must not look ever fuller.
    if (socket_->queued_bytes() > 0) {
      report_sent();
    }
    given_bytes_ += bytes.size();
    socket_->send(bytes);
  }

  void consume(std::size_t bytes) {
    unconsumed_bytes_ -= bytes;
    socket_->set_reading(unconsumed_bytes_ < unconsumed_bytes_max);
  }

private:
  void report_sent() {
    home_.write(StreamNote::Kind::sent, number_, given_bytes_ - socket_->queued_bytes());
  }

  void on_bytes(std::string_view bytes) override {
    home_.write(StreamNote::Kind::bytes, number_, 0, bytes);
    unconsumed_bytes_ += bytes.size();
    socket_->set_reading(unconsumed_bytes_ < unconsumed_bytes_max);
  }
  void on_drained() override { report_sent(); }
  void on_end() override { home_.write(StreamNote::Kind::bytes, number_); }
  void on_error(const Error& error) override {
    home_.write(StreamNote::Kind::error, number_, static_cast<std::uint64_t>(error.code),
                error.message);
  }

  StreamNumber number_;
  std::unique_ptr<Stream> socket_;
  NotePipe& home_;
  std::uint64_t given_bytes_ = 0;
  std::size_t unconsumed_bytes_ = 0;
};

class NearStream;
using NearStreams = std::unordered_map<StreamNumber, NearStream*>;

/// The same connection, as the home loop sees it.
class NearStream final : public HoldingStream {
public:
  NearStream(EventLoop& home, StreamNumber number, NotePipe& far, NearStreams& all,
             std::string remote)
      : HoldingStream(home), number_(number), far_(far), all_(all), remote_(std::move(remote)) {
    all_.emplace(number_, this);
  }
  ~NearStream() override {
    all_.erase(number_);
    far_.write(StreamNote::Kind::close, number_);
  }

  void send(std::string_view bytes) override {
    if (!broken_ && !bytes.empty()) {
      given_bytes_ += bytes.size();
      far_.write(StreamNote::Kind::bytes, number_, 0, bytes);
    }
  }
  std::size_t queued_bytes() const override { return broken_ ? 0 : given_bytes_ - sent_bytes_; }
  std::string remote_host() const override { return remote_; }

  void read(const StreamNote& note, std::string_view bytes) {
    if (note.kind == StreamNote::Kind::bytes) {
      arrive(bytes);
    } else if (note.kind == StreamNote::Kind::error) {
      broken_ = true;
      fail({static_cast<ErrorCode>(note.count), std::string(bytes)});
    } else if (std::exchange(sent_bytes_, note.count) != note.count && note.count == given_bytes_) {
      report_drained();
    }
  }

private:
  void on_consumed(std::size_t bytes) override {
    consumed_bytes_ += bytes;
    if (consumed_bytes_ >= consumed_bytes_per_note) {
      far_.write(StreamNote::Kind::consumed, number_, std::exchange(consumed_bytes_, 0));
    }
  }

  StreamNumber number_;
  NotePipe& far_;
  NearStreams& all_;
  std::string remote_;
  std::uint64_t given_bytes_ = 0;
  std::uint64_t sent_bytes_ = 0;
  std::size_t consumed_bytes_ = 0;  // not yet reported
  bool broken_ = false;
};

class SocketThread {
public:
  SocketThread(EventLoop& home, std::unique_ptr<EventLoop> loop)
      : home_(home),
        loop_(std::move(loop)),
        remote_(loop_->remote()),
        outward_(home, *loop_, [this](auto&&... note) { read_far(note...); }),
        homeward_(*loop_, home,
                  [this](const StreamNote& note, auto bytes, auto&) { read_near(note, bytes); }),
        thread_([this] {
          loop_->run();
          far_.clear();
          loop_.reset();
        }) {}

  ~SocketThread() {
    remote_([this] { loop_->stop(); });
    thread_.join();
  }

  std::size_t streams() const { return near_.size(); }

  std::unique_ptr<Stream> adopt(store::Descriptor socket) {
    std::string remote = remote_host_of(socket.get());
    outward_.write(StreamNote::Kind::open, ++streams_made_).sockets.push_back(std::move(socket));
    return std::make_unique<NearStream>(home_, streams_made_, outward_, near_, std::move(remote));
  }

private:
  void read_near(const StreamNote& note, std::string_view bytes) {
    if (const auto found = near_.find(note.stream); found != near_.end()) {
      found->second->read(note, bytes);
    }
  }

  void read_far(const StreamNote& note, std::string_view bytes, NoteBatch& batch) {
    if (note.kind == StreamNote::Kind::bytes) {
      far_.at(note.stream).send(bytes);
    } else if (note.kind == StreamNote::Kind::consumed) {
      far_.at(note.stream).consume(note.count);
    } else if (note.kind == StreamNote::Kind::open) {
      far_.try_emplace(note.stream, note.stream,
                       loop_->network().adopt(std::move(batch.sockets.front())), homeward_);
      batch.sockets.pop_front();
    } else {
      far_.erase(note.stream);
    }
  }

  EventLoop& home_;
  std::unique_ptr<EventLoop> loop_;  // the thread's
  store::Remote remote_;
  NotePipe outward_;
  NotePipe homeward_;  // the thread's
  NearStreams near_;
  std::unordered_map<StreamNumber, FarStream> far_;  // the thread's
  StreamNumber streams_made_ = 0;
  std::thread thread_;
};

class ThreadedNetwork final : public Network {
public:
  explicit ThreadedNetwork(EventLoop& home) : home_(home) {}

  void add_thread(std::unique_ptr<EventLoop> loop) {
    threads_.emplace_back(home_, std::move(loop));
  }

  Result<std::unique_ptr<Listener>> listen(const Address& address, Accept accept) override {
    return home_.network().listen_for_sockets(
        address, [this, accept = std::move(accept)](store::Descriptor socket) {
          const auto emptiest = std::min_element(
              threads_.begin(), threads_.end(),
              [](const auto& a, const auto& b) { return a.streams() < b.streams(); });
          accept(emptiest->adopt(std::move(socket)));
        });
  }

  std::unique_ptr<Stream> connect(const Address& address) override {
    return home_.network().connect(address);
  }

private:
  EventLoop& home_;
  std::deque<SocketThread> threads_;
};

}  // namespace

Result<std::unique_ptr<Network>> make_threaded_network(EventLoop& home, unsigned threads,
                                                       store::IoMethod method) {
  auto network = std::make_unique<ThreadedNetwork>(home);
  for (unsigned i = 0; i < std::max(threads, 1U); ++i) {
    FAWN_LET_OR_RETURN(loop, EventLoop::create(method));
    network->add_thread(*std::move(loop));
  }
  return std::unique_ptr<Network>(std::move(network));
}

}  // namespace fawn::actors
