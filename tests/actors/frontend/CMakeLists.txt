fawn_test(frontend_test fawn_actors)
