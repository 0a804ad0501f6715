# Use it with add_subdirectory, and link your program to edgeauth::device.
cmake_minimum_required(VERSION 3.16)
project(edgeauth_device LANGUAGES C)

# The CMake target or the library that provides the PSA Crypto API.
if(NOT DEFINED EDGEAUTH_PSA_LIBRARY)
  set(EDGEAUTH_PSA_LIBRARY mbedcrypto)
endif()

file(GLOB sources CONFIGURE_DEPENDS src/*.c)
add_library(edgeauth_device STATIC ${sources})
add_library(edgeauth::device ALIAS edgeauth_device)
target_compile_features(edgeauth_device PUBLIC c_std_99)
target_include_directories(edgeauth_device PUBLIC include)
target_link_libraries(edgeauth_device PUBLIC ${EDGEAUTH_PSA_LIBRARY})

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR AND UNIX)
  foreach(example client server)
    add_executable(device-${example} examples/${example}.c examples/host.c)
    target_compile_definitions(device-${example} PRIVATE _DEFAULT_SOURCE)
    target_link_libraries(device-${example} PRIVATE edgeauth::device)
  endforeach()
endif()
