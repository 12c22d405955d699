fawn_test(heartbeat_test fawn_actors)
