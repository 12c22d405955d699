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
