cmake_minimum_required(VERSION 3.25)
project(Greeter CXX)

include(FetchContent)
FetchContent_Declare(Fawn GIT_REPOSITORY ${FAWN_URL} GIT_TAG ${FAWN_TAG})
FetchContent_MakeAvailable(Fawn)
if(CMAKE_UNITY_BUILD OR CMAKE_BUILD_TYPE)
  message(FATAL_ERROR "Fawn has changed the settings of the project that fetched it")
endif()

add_executable(greeter ../../store/embedded/project/main.cpp)
target_link_libraries(greeter PRIVATE Fawn::store)
