#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "fawn/result.hpp"
#include "tools/bench/load/workload.hpp"

namespace fawn::tools::load {

/// The client's side of one protocol, for one connection.
class Dialect {
public:
  class Replies {
  public:
    virtual ~Replies() = default;
    /// A key of the query that was found.
    virtual void on_value(Query& query, std::string_view key, std::string_view value) = 0;
    /// `error` is empty unless the server refused. Must not call the dialect.
    virtual void on_done(Query& query, std::string_view error) = 0;
  };

  virtual ~Dialect() = default;
  /// Before any query, if the protocol has passwords. read() fails if the server refuses it.
  virtual void log_in(std::string_view /*password*/, std::string& /*output*/) {}
  /// The query stays in place until on_done().
  virtual void get(Query& query, std::string& output) = 0;
  /// The write of any kind of query.
  virtual void set(Query& query, std::string_view value, std::string& output) = 0;
  /// Returns how many bytes it has used. An error means that the server speaks something else.
  virtual Result<std::size_t> read(std::string_view input, Replies& replies,
                                   std::string& output) = 0;
};

struct Protocol {
  std::string name;
  std::string default_address;
  std::function<std::unique_ptr<Dialect>()> make;
  bool has_multi_get = true;
  bool has_password = false;
  bool has_every_workload = false;  ///< Otherwise only the plain ones.
};

Protocol memcached_protocol();
Protocol resp_protocol();

}  // namespace fawn::tools::load
