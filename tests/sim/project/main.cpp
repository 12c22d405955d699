#include <fawn/test_cluster.hpp>

int main() {
  fawn::TestCluster cluster = *fawn::TestCluster::start({.nodes = 3, .seed = 7});
  const bool stored = cluster.put("greeting", "hello").ok();
  cluster.partition({0});
  cluster.advance(std::chrono::seconds(5));
  cluster.connect_to(1);
  return stored && *cluster.get("greeting") == "hello" && cluster.recover_and_check() ? 0 : 1;
}
