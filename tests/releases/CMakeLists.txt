find_program(FAWN_PYTHON python3 HINTS /usr/bin REQUIRED)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS commits)
file(STRINGS commits commits REGEX "^[0-9a-f]+$")
list(GET commits -1 last)

foreach(commit IN LISTS commits)
  set(scripts test_stored test_interfaces)
  if(commit STREQUAL last)
    list(APPEND scripts test_upgrade test_settings)
  endif()
  # Whether a program compiles does not depend on the sanitizers.
  if(NOT FAWN_SANITIZE)
    list(APPEND scripts test_examples)
  endif()

  string(SUBSTRING ${commit} 0 7 short)
  set(environment FAWN=$<TARGET_FILE:fawn> FAWN_SANITIZE=${FAWN_SANITIZE} FAWN_RELEASE=${commit}
                  CXX=${CMAKE_CXX_COMPILER} PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/system)
  add_test(NAME release.${short}.build
           COMMAND ${FAWN_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/release.py)
  set_tests_properties(release.${short}.build PROPERTIES FIXTURES_SETUP ${commit} RUN_SERIAL ON
                       TIMEOUT 1800 SKIP_RETURN_CODE 77 ENVIRONMENT "${environment}")
  foreach(script IN LISTS scripts)
    string(REPLACE "test_" "release.${short}." name ${script})
    add_test(NAME ${name} COMMAND ${FAWN_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/${script}.py -v)
    set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED ${commit} TIMEOUT 600
                         SKIP_RETURN_CODE 77 ENVIRONMENT "${environment}")
  endforeach()
endforeach()
