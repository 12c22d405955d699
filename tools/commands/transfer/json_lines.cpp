#include "tools/commands/transfer/json_lines.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "tools/cli/text.hpp"
#include "tools/commands/store/store_command.hpp"
#include "tools/commands/transfer/fields.hpp"

namespace fawn::tools::transfer {
namespace {

class JsonLinesFormat final : public ItemFormat {
  void add(const std::vector<Item>& items, std::string& out) override {
    for (const Item& item : items) {
      out += record_json(item.key, item.value, item.flags, item.expires_ms).dump();
      out += '\n';
    }
  }
};

/// Takes the parser's events, which builds no tree and keeps a number as it was written.
class JsonLinesSource final : public ItemSource, nlohmann::json_sax<nlohmann::json> {
public:
  explicit JsonLinesSource(LineReader& lines) : lines_(lines) {}

  Result<bool> next(Item& item) override {
    do {
      if (auto more = lines_.next(); !more || !*more) {
        return more;
      }
    } while (is_blank(lines_.text()));
    nlohmann::json_sax<nlohmann::json>* events = this;
    if (!nlohmann::json::sax_parse(lines_.text(), events)) {
      return lines_.error(fault_);
    }
    const Result<> taken = fields_.take(item, remarks);
    return taken ? Result<bool>(true) : lines_.error(taken.error().message);
  }

  Extent extent() const override { return {lines_.input().offset(), lines_.input().size()}; }

private:
  bool null() override { return depth_ > 0 || not_an_object(); }
  bool boolean(bool truth) override { return scalar(truth ? "true" : "false"); }
  bool number_integer(std::int64_t number) override { return scalar(std::to_string(number)); }
  bool number_unsigned(std::uint64_t number) override { return scalar(std::to_string(number)); }
  bool number_float(double /*number*/, const std::string& text) override { return scalar(text); }
  bool string(std::string& text) override { return scalar(std::move(text)); }
  bool binary(nlohmann::json::binary_t& /*bytes*/) override { return false; }
  bool start_object(std::size_t /*size*/) override { return depth_++ == 0 || nested(); }
  bool start_array(std::size_t /*size*/) override {
    return depth_++ == 0 ? not_an_object() : nested();
  }
  bool end_object() override { return end_array(); }
  bool end_array() override {
    --depth_;
    field_.reset();
    return true;
  }

  bool key(std::string& name) override {
    if (depth_ > 1) {
      return true;
    }
    field_ = field_named(name);
    if (!field_) {
      remarks.note(fmt::format("Ignored the field {}.", excerpt(name)));
    }
    return !field_ || !fields_[*field_] || refuse(fmt::format("{} is given twice", name));
  }

  bool parse_error(std::size_t column, const std::string& /*token*/,
                   const nlohmann::json::exception& error) override {
    // The library's message begins with its own name for the error, and a line number of its own.
    std::string_view cause = error.what();
    cause.remove_prefix(std::min(cause.find(" - "), cause.size() - 3) + 3);
    return refuse(
        fmt::format("expected one JSON object a line, but at byte {}: {}", column,
                    cause.empty() ? error.what() : cause.substr(0, cause.find("; last"))));
  }

  bool scalar(std::string text) {
    if (depth_ == 1 && field_) {
      fields_[*field_] = std::move(text);
    }
    return depth_ > 0 || not_an_object();
  }

  bool nested() {
    return !field_ || refuse(fmt::format(
                          "{0} is an object or an array; `jq -c '.{0} |= tojson'` makes it text",
                          field_names[static_cast<std::size_t>(*field_)]));
  }

  bool not_an_object() {
    return refuse("expected one JSON object a line; `jq -c '.[]'` makes that of an array");
  }

  bool refuse(std::string fault) {
    fault_ = std::move(fault);
    return false;
  }

  LineReader& lines_;
  Fields fields_;
  std::optional<Field> field_;
  std::size_t depth_ = 0;
  std::string fault_;
};

}  // namespace

std::unique_ptr<ItemFormat> json_lines_format() {
  return std::make_unique<JsonLinesFormat>();
}

std::unique_ptr<ItemSource> read_json_lines(LineReader& lines) {
  return std::make_unique<JsonLinesSource>(lines);
}

}  // namespace fawn::tools::transfer
