fawn_test(tier_test fawn_sim_disk)
target_compile_definitions(tier_test PRIVATE FAWN_TIER_TESTS="${CMAKE_CURRENT_SOURCE_DIR}")
