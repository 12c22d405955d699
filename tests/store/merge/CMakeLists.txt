fawn_test(merge_test fawn_sim_disk)
