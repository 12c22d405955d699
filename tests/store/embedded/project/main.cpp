#include <fawn/store.hpp>
#include <iostream>

int fail(const fawn::Error& error) {
  std::cerr << error.message << '\n';
  return 1;
}

int main() {
  auto store = fawn::Store::open("greetings");
  if (!store) {
    return fail(store.error());
  }
  const auto greeting = store->get("greeting");
  if (!greeting) {
    return fail(greeting.error());
  }
  std::cout << greeting->value_or("hello") << '\n';
  const auto saved = store->put("greeting", "hello again");
  return saved ? 0 : fail(saved.error());
}
