fawn_test(backend_test fawn_actors)
