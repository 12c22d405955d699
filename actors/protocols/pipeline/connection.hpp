#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "actors/net/network.hpp"
#include "actors/protocols/pipeline/codec.hpp"

namespace fawn::actors {

class ConnectionSet;

/// One client: moves its bytes through a codec and a pipeline, and pushes back when it must. Holds
/// no buffer while it is idle.
class Connection final : private Stream::Handler, private Pipeline::Observer {
public:
  /// The lists of its set that a connection is on.
  struct Listed {
    bool woken = false;
    bool for_service = false;
    bool for_memory = false;
    bool for_reader = false;
  };

  Connection(ConnectionSet& set, std::uint64_t id, std::unique_ptr<Stream> stream,
             const ClientProtocol& protocol);

  /// Sends the replies that are ready, and takes the requests that there is room for.
  void advance();
  /// Takes no more bytes, and closes once what it has is answered.
  void end();
  /// Closes now. Writes that are in the pipeline are still carried out.
  void abort();
  /// Whether it holds shared memory and has hardly moved since this was last asked.
  bool stalled();
  /// A period has passed since it stopped reading because its replies were not being read.
  void check_reader();
  /// Closed, with no call in flight: it may be destroyed.
  bool finished() const { return !stream_ && pipeline_.empty(); }
  std::uint64_t id() const { return id_; }
  const Login& login() const { return login_; }

  Listed listed;

private:
  enum class Intake : std::uint8_t { open, ignored, ended };

  void on_bytes(std::string_view bytes) override;
  void on_drained() override;
  void on_end() override;
  void on_error(const Error& error) override;
  void on_progress() override;

  bool choose_codec(std::string_view bytes);
  std::string_view buffered() const { return std::string_view(input_).substr(input_offset_); }
  std::string_view decode(std::string_view input);
  Decoded decode_before_login(std::string_view input);
  void decode_buffered();
  void drop_input();
  bool send_replies();
  void flush(std::string& output);
  void lose_stream();
  void regulate();
  bool make_room_for_input();
  void give_up_on_backlog();
  std::uint64_t sent_bytes() const;

  ConnectionSet& set_;
  const std::uint64_t id_;
  std::unique_ptr<Stream> stream_;
  const ClientProtocol& protocol_;
  Login login_;
  std::unique_ptr<Codec> codec_;
  MemoryAccount account_;
  Pipeline pipeline_;
  std::string input_;
  std::size_t input_offset_ = 0;
  std::size_t wanted_bytes_ = 0;  ///< Not 0 while the input ends in an unfinished request.
  std::uint32_t wanted_bytes_max_ = 0;
  std::uint64_t skip_bytes_ = 0;
  std::uint64_t received_bytes_ = 0;
  std::uint64_t written_bytes_ = 0;
  std::uint64_t moved_bytes_seen_ = 0;  ///< By stalled().
  std::uint64_t sent_bytes_seen_ = 0;   ///< By check_reader().
  std::uint8_t deaf_periods_ = 0;       ///< In a row, with no byte read or sent.
  Intake intake_ = Intake::open;
  bool reading_ = true;
  bool moved_ = true;  ///< The client has kept up with its replies since stalled() was asked.
  bool deaf_ = false;  ///< The client may not read a reply until it has sent all its requests.
  bool owes_last_words_ = false;
};

}  // namespace fawn::actors
