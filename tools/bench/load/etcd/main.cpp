// `fawn bench` for etcd, through its native API: protocol buffers in gRPC over HTTP/2.

#include <nghttp2/nghttp2.h>

#include <array>
#include <boost/endian/conversion.hpp>
#include <map>
#include <protozero/pbf_reader.hpp>
#include <protozero/pbf_writer.hpp>

#include "store/check.hpp"
#include "tools/bench/load/benchmark.hpp"

namespace fawn::tools::load {
namespace {

/// Before each gRPC message: whether it is compressed, and its size.
constexpr std::size_t prefix_bytes = 5;

// Field numbers of etcd's rpc.proto and kv.proto.
constexpr protozero::pbf_tag_type request_key = 1;
constexpr protozero::pbf_tag_type put_value = 2;
constexpr protozero::pbf_tag_type range_items = 2;
constexpr protozero::pbf_tag_type item_value = 5;

std::string_view text_of(const std::uint8_t* bytes, std::size_t size) {
  return {reinterpret_cast<const char*>(bytes), size};
}

nghttp2_nv header(std::string_view name, std::string_view value) {
  const auto bytes = [](std::string_view text) {
    return reinterpret_cast<std::uint8_t*>(const_cast<char*>(text.data()));
  };
  return {bytes(name), bytes(value), name.size(), value.size(), NGHTTP2_NV_FLAG_NONE};
}

class Etcd final : public Dialect {
public:
  Etcd() {
    nghttp2_session_callbacks* callbacks = nullptr;
    FAWN_CHECK(nghttp2_session_callbacks_new(&callbacks) == 0);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_close);
    FAWN_CHECK(nghttp2_session_client_new(&session_, callbacks, this) == 0);
    nghttp2_session_callbacks_del(callbacks);
    // Wide windows, so that flow control does not slow the server.
    const nghttp2_settings_entry window{NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, 1 << 24};
    nghttp2_submit_settings(session_, NGHTTP2_FLAG_NONE, &window, 1);
    nghttp2_session_set_local_window_size(session_, NGHTTP2_FLAG_NONE, 0, 1 << 28);
  }
  Etcd(const Etcd&) = delete;
  Etcd& operator=(const Etcd&) = delete;
  ~Etcd() override { nghttp2_session_del(session_); }

  /// A range request is linearizable unless it says otherwise.
  void get(Query& query, std::string& output) override { call(query, std::nullopt, output); }
  void set(Query& query, std::string_view value, std::string& output) override {
    call(query, value, output);
  }

  Result<std::size_t> read(std::string_view input, Replies& replies, std::string& output) override {
    replies_ = &replies;
    const auto used = nghttp2_session_mem_recv(
        session_, reinterpret_cast<const std::uint8_t*>(input.data()), input.size());
    if (used < 0) {
      return Error{ErrorCode::foreign, nghttp2_strerror(static_cast<int>(used))};
    }
    flush(output);
    return static_cast<std::size_t>(used);
  }

private:
  struct Exchange {
    Query* query = nullptr;
    bool reads = false;
    std::string request;
    std::string response;
    std::string error = "the call failed";
  };

  void call(Query& query, std::optional<std::string_view> value, std::string& output) {
    std::string request(prefix_bytes, '\0');
    protozero::pbf_writer message(request);
    message.add_bytes(request_key, query.keys.front().view().data(), sizeof(BenchKey));
    if (value) {
      message.add_bytes(put_value, value->data(), value->size());
    }
    boost::endian::store_big_u32(reinterpret_cast<unsigned char*>(&request[1]),
                                 request.size() - prefix_bytes);
    const std::array headers{
        header(":method", "POST"),
        header(":scheme", "http"),
        header(":path", value ? "/etcdserverpb.KV/Put" : "/etcdserverpb.KV/Range"),
        header(":authority", "etcd"),
        header("content-type", "application/grpc"),
        header("te", "trailers")};
    const nghttp2_data_provider body{{}, give_request};
    const std::int32_t stream =
        nghttp2_submit_request(session_, nullptr, headers.data(), headers.size(), &body, nullptr);
    FAWN_CHECK(stream > 0);
    exchanges_[stream] = {&query, !value, std::move(request)};
    flush(output);
  }

  void flush(std::string& output) {
    const std::uint8_t* bytes = nullptr;
    for (ssize_t size = 0; (size = nghttp2_session_mem_send(session_, &bytes)) > 0;) {
      output += text_of(bytes, size);
    }
  }

  void finish(const Exchange& exchange) {
    Query& query = *exchange.query;
    if (exchange.reads && exchange.error.empty() && exchange.response.size() > prefix_bytes) {
      protozero::pbf_reader range(exchange.response.data() + prefix_bytes,
                                  exchange.response.size() - prefix_bytes);
      if (range.next(range_items)) {
        protozero::pbf_reader item = range.get_message();
        const auto value = item.next(item_value) ? item.get_view() : protozero::data_view();
        replies_->on_value(query, query.keys.front().view(), {value.data(), value.size()});
      }
    }
    replies_->on_done(query, exchange.error);
  }

  static Exchange& exchange_of(void* self, std::int32_t stream) {
    return static_cast<Etcd*>(self)->exchanges_.at(stream);
  }

  static ssize_t give_request(nghttp2_session*, std::int32_t stream, std::uint8_t* into,
                              std::size_t room, std::uint32_t* flags, nghttp2_data_source*,
                              void* self) {
    std::string& request = exchange_of(self, stream).request;
    const std::size_t size = request.copy(reinterpret_cast<char*>(into), room);
    if (request.erase(0, size).empty()) {
      *flags |= NGHTTP2_DATA_FLAG_EOF;
    }
    return static_cast<ssize_t>(size);
  }

  static int on_header(nghttp2_session*, const nghttp2_frame* frame, const std::uint8_t* name,
                       std::size_t name_bytes, const std::uint8_t* value, std::size_t value_bytes,
                       std::uint8_t, void* self) {
    const std::string_view field = text_of(name, name_bytes);
    const std::string_view text = text_of(value, value_bytes);
    if (field == "grpc-status" && text == "0") {
      exchange_of(self, frame->hd.stream_id).error.clear();
    } else if (field == "grpc-message" && !text.empty()) {
      exchange_of(self, frame->hd.stream_id).error = text;
    }
    return 0;
  }

  static int on_data(nghttp2_session*, std::uint8_t, std::int32_t stream, const std::uint8_t* bytes,
                     std::size_t size, void* self) {
    exchange_of(self, stream).response += text_of(bytes, size);
    return 0;
  }

  static int on_close(nghttp2_session*, std::int32_t stream, std::uint32_t, void* self) {
    auto& dialect = *static_cast<Etcd*>(self);
    if (const auto node = dialect.exchanges_.extract(stream)) {
      dialect.finish(node.mapped());
    }
    return 0;
  }

  nghttp2_session* session_ = nullptr;
  Replies* replies_ = nullptr;
  std::map<std::int32_t, Exchange> exchanges_;
};

}  // namespace
}  // namespace fawn::tools::load

int main(int argc, char** argv) {
  using namespace fawn::tools::load;
  const Protocol etcd{"etcd", "127.0.0.1:2379", [] { return std::make_unique<Etcd>(); }, false};
  const std::vector<std::string> words(argv + 1, argv + argc);
  return static_cast<int>(fawn::tools::dispatch({benchmark({etcd})}, words));
}
