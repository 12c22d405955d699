fawn_test(node_test fawn_sim)
