fawn_test(ring_test fawn_actors)
