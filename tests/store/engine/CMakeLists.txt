fawn_test(engine_test fawn_sim_disk)
target_compile_definitions(engine_test PRIVATE FAWN_ENGINE_TESTS="${CMAKE_CURRENT_SOURCE_DIR}")
