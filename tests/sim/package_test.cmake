include(${CMAKE_CURRENT_LIST_DIR}/../installed_package.cmake)
build_against_package(${CMAKE_CURRENT_LIST_DIR}/project store client test_cluster)
run(${WORK}/build/survivor)
file(REMOVE_RECURSE ${WORK})
