# A sanitized build is not one to package, and the fetched one does not depend on this one's flags.
if(FAWN_SANITIZE)
  return()
endif()

find_program(FAWN_PYTHON python3 HINTS /usr/bin REQUIRED)
add_test(NAME Package.AClusterRunsFromTheDebianPackage
         COMMAND ${FAWN_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/test_debian.py -v)
set_tests_properties(Package.AClusterRunsFromTheDebianPackage PROPERTIES TIMEOUT 600 ENVIRONMENT
                     "FAWN=$<TARGET_FILE:fawn>;PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/system")

if(EXISTS ${PROJECT_SOURCE_DIR}/.git)
  fawn_package_test(Package.AProgramFetchesTheStoreFromGit)
endif()
