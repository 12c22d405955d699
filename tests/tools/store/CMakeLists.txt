fawn_test(store_commands_test fawn_store)
target_compile_definitions(store_commands_test PRIVATE FAWN_PROGRAM="$<TARGET_FILE:fawn>")
add_dependencies(store_commands_test fawn)
