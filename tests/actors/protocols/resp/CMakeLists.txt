fawn_test(resp_test fawn_actors)
