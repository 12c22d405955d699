fawn_test(runtime_test fawn_actors)
