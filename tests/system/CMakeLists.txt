# Debian's own interpreter is the one that sees its python3-* packages.
find_program(FAWN_PYTHON python3 HINTS /usr/bin REQUIRED)

file(GLOB scripts CONFIGURE_DEPENDS test_*.py)
foreach(script IN LISTS scripts)
  cmake_path(GET script STEM name)
  string(REPLACE "test_" "system." name ${name})
  add_test(NAME ${name} COMMAND ${FAWN_PYTHON} -B ${script} -v)
  set_tests_properties(${name} PROPERTIES TIMEOUT 600 ENVIRONMENT
                       "FAWN=$<TARGET_FILE:fawn>;FAWN_SANITIZE=${FAWN_SANITIZE}")
endforeach()

# These copy hundreds of megabytes, which ThreadSanitizer does in time only with every core.
if(FAWN_SANITIZE STREQUAL "thread")
  set_tests_properties(system.full_disks system.large_values system.slow_peers
                       PROPERTIES RUN_SERIAL TRUE TIMEOUT 1200)
endif()

# Debian does not package ioredis. Its 6.x needs a later Node.js than Debian 12 has.
add_test(NAME system.install_ioredis
         COMMAND npm install --prefix ${CMAKE_CURRENT_BINARY_DIR}/ioredis --prefer-offline
                 --ignore-scripts --no-audit --no-fund --save-exact ioredis@5.9.2)
set_tests_properties(system.install_ioredis PROPERTIES FIXTURES_SETUP ioredis TIMEOUT 600)
set_tests_properties(system.resp_clients PROPERTIES FIXTURES_REQUIRED ioredis)
