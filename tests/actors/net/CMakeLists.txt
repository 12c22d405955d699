fawn_test(net_test fawn_actors)
