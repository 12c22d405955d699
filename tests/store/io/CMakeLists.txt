fawn_test(disk_test fawn_sim_disk)
