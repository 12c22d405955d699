fawn_test(access_test fawn_actors)
