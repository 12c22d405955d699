fawn_test(memcached_test fawn_actors)
