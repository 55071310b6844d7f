# A user's project: programs that know nothing of DHIF, and programs that call it.
cmake_minimum_required(VERSION 3.13)
project(user C)
find_package(dhif 0.1 REQUIRED)

add_executable(unchanged ../../benches/drivers/solve.c)
target_link_libraries(unchanged dhif::dhif m)
add_executable(minimal ../../examples/c/minimal.c)
target_link_libraries(minimal dhif::dhif)

if(CMAKE_Fortran_COMPILER)
  enable_language(Fortran)
  add_executable(minimal_fortran ../../examples/fortran/minimal.F90)
  target_link_libraries(minimal_fortran dhif::dhif)
endif()
