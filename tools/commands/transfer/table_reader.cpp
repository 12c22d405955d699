#include <fmt/core.h>

#include <algorithm>

#include "store/engine.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/transfer/fields.hpp"
#include "tools/commands/transfer/table.hpp"

namespace fawn::tools::transfer {
namespace {

constexpr std::string_view separators = "\t,;|";
constexpr unsigned title_lines_max = 50;
constexpr std::size_t cells_max = 16384;  // As in a spreadsheet.

struct Cell {
  std::string text;
  bool quoted = false;
};

using Columns = std::vector<std::optional<Field>>;

/// Names are simple, so a header needs none of the rules for quotes.
std::vector<std::string_view> names_in(std::string_view line, char separator) {
  std::vector<std::string_view> names = split(line, separator);
  for (std::string_view& name : names) {
    name = trim_blanks(unquote(trim_blanks(name)));
  }
  return names;
}

Columns columns_named(const std::vector<std::string_view>& names) {
  Columns columns(names.size());
  std::ranges::transform(names, columns.begin(), field_named);
  return columns;
}

bool has_key_and_value(const Columns& columns) {
  const auto has = [&](Field field) { return std::ranges::count(columns, field) > 0; };
  return (has(Field::key) || has(Field::key_hex)) && (has(Field::value) || has(Field::value_hex));
}

class TableSource final : public ItemSource {
public:
  TableSource(LineReader& lines, std::string columns)
      : lines_(lines), stated_columns_(std::move(columns)) {}

  Result<bool> next(Item& item) override {
    FAWN_RETURN_IF_ERROR(columns_.empty() ? start() : Result<>());
    do {
      if (auto more = read_row(); !more || !*more) {
        return more;
      }
    } while (holds_no_item());
    const Result<> made = make_item(item);
    if (made && (item.key == "Total" || item.key == "TOTAL" || item.key == "Grand Total")) {
      remarks.note(fmt::format("Took line {}, with the key {}, for an item and not for a sum.",
                               row_line_, excerpt(item.key)));
    }
    return made ? Result<bool>(true) : lines_.error(made.error().message, row_line_);
  }

  Extent extent() const override { return {lines_.input().offset(), lines_.input().size()}; }

private:
  Result<> start() { return stated_columns_.empty() ? find_header() : use_stated_columns(); }

  Result<> find_header() {
    std::uint64_t first_line = 0;
    for (unsigned titles = 0; titles < title_lines_max;) {
      FAWN_LET_OR_RETURN(more, lines_.next());
      if (!*more) {
        break;
      }
      for (const char separator : separators) {
        if (has_key_and_value(columns_named(names_in(lines_.text(), separator)))) {
          return take_header(separator, titles);
        }
      }
      if (!is_blank(lines_.text()) && ++titles == 1) {
        first_line = lines_.number();
      }
    }
    return lines_.error(
        "expected a header with the columns key and value; add one, or give --columns key,value",
        first_line);
  }

  Result<> take_header(char separator, unsigned titles) {
    if (titles > 0) {
      remarks.note(fmt::format("Ignored {} above the header.", counted(titles, "line")));
    }
    separator_ = separator;
    padded_ = std::ranges::any_of(split(lines_.text(), separator),
                                  [](std::string_view name) { return trim_blanks(name) != name; });
    const Result<> taken = take_names(names_in(lines_.text(), separator));
    return taken ? taken : lines_.error(taken.error().message);
  }

  Result<> use_stated_columns() {
    const std::vector<std::string_view> names = names_in(stated_columns_, ',');
    if (!has_key_and_value(columns_named(names))) {
      return invalid("--columns must include key and value");
    }
    // The first separator outside quotes in the first row, but a tab before any other.
    std::string bare;
    const std::vector<std::string_view> parts = split(lines_.text(), '"');
    for (std::size_t i = 0; i < parts.size(); i += 2) {
      bare += parts[i];
    }
    const auto* used = std::ranges::find_if(separators, [&](char separator) {
      return std::ranges::count(bare, separator) + 1 >= std::ssize(names);
    });
    separator_ = used == separators.end() ? ',' : *used;
    lines_.hold();
    return take_names(names);
  }

  Result<> take_names(const std::vector<std::string_view>& names) {
    columns_ = columns_named(names);
    for (std::size_t i = 0; i < names.size(); ++i) {
      if (!columns_[i] && !names[i].empty()) {
        remarks.note(fmt::format("Ignored the column {}.", excerpt(names[i])));
      } else if (columns_[i] && std::ranges::count(columns_, columns_[i]) > 1) {
        return invalid(fmt::format("two columns are named {}", names[i]));
      }
    }
    // Commas at the end of the header must not hide a value with an unquoted comma.
    for (std::size_t i = names.size(); names[i - 1].empty(); --i) {
      columns_.pop_back();
    }
    return {};
  }

  Result<bool> read_row() {
    if (auto more = lines_.next(); !more || !*more) {
      return more;
    }
    row_line_ = lines_.number();
    cells_.clear();
    std::string_view rest = lines_.text();
    // Files that were joined each bring their own.
    rest.remove_prefix(rest.starts_with(byte_order_mark) ? byte_order_mark.size() : 0);
    for (; cells_.size() < cells_max; rest.remove_prefix(1)) {
      FAWN_RETURN_IF_ERROR(read_cell(rest, cells_.emplace_back()));
      if (rest.empty()) {
        return true;
      }
    }
    return lines_.error(fmt::format("the row has more than {} cells", cells_max));
  }

  /// Leaves `rest` at the separator, or empty.
  Result<> read_cell(std::string_view& rest, Cell& cell) {
    const std::string_view plain = rest.substr(0, rest.find(separator_));
    cell.quoted = trim_blanks(plain).starts_with('"');
    if (!cell.quoted) {
      cell.text = padded_ ? trim_blanks(plain) : plain;
      rest.remove_prefix(plain.size());
      return {};
    }
    rest.remove_prefix(rest.find('"') + 1);
    FAWN_RETURN_IF_ERROR(read_quoted(rest, cell.text));
    const std::string_view after = rest.substr(0, rest.find(separator_));
    rest.remove_prefix(after.size());
    return is_blank(after) ? Result<>()
                           : lines_.error(fmt::format("{} follows a closing quote; inside quotes, "
                                                      "write a quote as \"\"",
                                                      excerpt(after)),
                                          row_line_);
  }

  /// To the closing quote, which may be on a later line.
  Result<> read_quoted(std::string_view& rest, std::string& text) {
    while (text.size() <= 2 * store::value_bytes_max + 2) {
      const std::size_t quote = rest.find('"');
      text += rest.substr(0, quote);
      if (quote != std::string_view::npos) {
        rest.remove_prefix(quote + 1);
        if (!rest.starts_with('"')) {
          return {};
        }
        text += '"';
        rest.remove_prefix(1);
        continue;
      }
      text += lines_.ending();
      FAWN_LET_OR_RETURN(more, lines_.next());
      if (!*more) {
        break;
      }
      rest = lines_.text();
    }
    return lines_.error("a quote is opened and never closed", row_line_);
  }

  /// A blank row, or the header once more.
  bool holds_no_item() {
    if (std::ranges::all_of(cells_, is_empty)) {
      return true;
    }
    for (std::size_t i = 0; i < columns_.size(); ++i) {
      if (i >= cells_.size() || field_named(cells_[i].text) != columns_[i]) {
        return false;
      }
    }
    remarks.note(fmt::format("Ignored line {}, which is a header.", row_line_));
    return true;
  }

  static bool is_empty(const Cell& cell) {
    return cell.quoted ? cell.text.empty() : is_blank(cell.text);
  }

  std::string separator_name() const {
    return separator_ == '\t' ? "a tab" : excerpt({&separator_, 1});
  }

  /// A row may leave out its last cells, but not where that hides a loss.
  Result<> check_shape() const {
    if (cells_.size() > columns_.size() &&
        !std::all_of(cells_.begin() + std::ssize(columns_), cells_.end(), is_empty)) {
      return invalid(
          fmt::format("the row has {} cells for {} columns; put a cell that holds {} in "
                      "double quotes",
                      cells_.size(), columns_.size(), separator_name()));
    }
    if (cells_.size() == 1) {
      return invalid(fmt::format("{} is one cell; expected a key and a value with {} between",
                                 excerpt(cells_[0].text), separator_name()));
    }
    if (cells_.size() < columns_.size() && lines_.ending().empty()) {
      return invalid(fmt::format(
          "the file ends after {} of the row's {} cells; if it is not cut short, end the line",
          cells_.size(), columns_.size()));
    }
    return {};
  }

  Result<> make_item(Item& item) {
    FAWN_RETURN_IF_ERROR(check_shape());
    for (std::size_t i = 0; i < std::min(columns_.size(), cells_.size()); ++i) {
      std::string& text = cells_[i].text;
      if (columns_[i] == Field::key && !cells_[i].quoted && trim_blanks(text) != text) {
        return invalid(
            fmt::format("the key {} begins or ends with a blank; remove that, or put the "
                        "key in double quotes",
                        excerpt(text)));
      }
      if (columns_[i] == Field::value && !cells_[i].quoted && trim_blanks(text) != text) {
        remarks.note("Kept the blanks that some values begin or end with.");
      }
      text.erase(0, text.starts_with('\'') && looks_like_formula(text) ? 1 : 0);
      if (const std::optional<Field> column = columns_[i]) {
        fields_[*column] = std::move(text);
      }
    }
    // An export whose value column was dropped or renamed would otherwise empty every value.
    if (const auto& hex = fields_[Field::value_hex];
        !fields_[Field::value] && hex && is_blank(*hex)) {
      return invalid("there is no value, and value_hex is empty; write 0x for an empty value");
    }
    return fields_.take(item, remarks);
  }

  LineReader& lines_;
  std::string stated_columns_;
  char separator_ = ',';
  bool padded_ = false;  ///< The header has blanks around its names, so the cells are trimmed too.
  Columns columns_;
  std::vector<Cell> cells_;
  std::uint64_t row_line_ = 0;
  Fields fields_;
};

}  // namespace

std::unique_ptr<ItemSource> read_table(LineReader& lines, std::string columns) {
  return std::make_unique<TableSource>(lines, std::move(columns));
}

}  // namespace fawn::tools::transfer
