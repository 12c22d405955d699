cmake_minimum_required(VERSION 3.25)
project(Survivor CXX)

find_package(Fawn 0.1 REQUIRED)
add_executable(survivor main.cpp)
target_link_libraries(survivor PRIVATE Fawn::test_cluster)
