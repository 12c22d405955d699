fawn_test(sim_test fawn_sim)
