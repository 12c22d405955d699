fawn_test(engine_test fawn_sim_disk)
