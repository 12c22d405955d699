cmake_minimum_required(VERSION 3.25)
project(Greeter CXX)

find_package(Fawn 0.1 REQUIRED)
add_executable(greeter main.cpp)
target_link_libraries(greeter PRIVATE Fawn::store)
