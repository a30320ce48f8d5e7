cmake_minimum_required(VERSION 3.18)
project(stopeplan_client CXX)

set(STOPEPLAN_PROTO_DIR "${CMAKE_CURRENT_SOURCE_DIR}/../../proto" CACHE PATH "Holds stopeplan/v1/*.proto")

find_package(Protobuf REQUIRED)
find_package(gRPC CONFIG REQUIRED)
find_program(PROTOC protoc REQUIRED)
find_program(GRPC_PLUGIN grpc_cpp_plugin REQUIRED)

file(GLOB protos CONFIGURE_DEPENDS "${STOPEPLAN_PROTO_DIR}/stopeplan/v1/*.proto")
foreach(proto IN LISTS protos)
  get_filename_component(name "${proto}" NAME_WE)
  list(APPEND messages "${CMAKE_CURRENT_BINARY_DIR}/stopeplan/v1/${name}.pb.cc")
  list(APPEND stubs "${CMAKE_CURRENT_BINARY_DIR}/stopeplan/v1/${name}.grpc.pb.cc")
endforeach()
# code_size shortens the build; the messages are few, so parsing them by reflection costs little.
add_custom_command(
  OUTPUT ${messages} ${stubs}
  COMMAND "${PROTOC}" "-I${STOPEPLAN_PROTO_DIR}" --cpp_out=code_size:. --grpc_out=.
          "--plugin=protoc-gen-grpc=${GRPC_PLUGIN}" ${protos}
  DEPENDS ${protos}
  VERBATIM)

add_library(stopeplan client.cc ${messages} ${stubs})
target_compile_features(stopeplan PUBLIC cxx_std_17)
target_include_directories(stopeplan PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}" "${CMAKE_CURRENT_BINARY_DIR}")
target_link_libraries(stopeplan PUBLIC gRPC::grpc++ protobuf::libprotobuf)

# Most of the build would go on parsing the same headers. Message files cannot be joined: their names clash.
set_target_properties(stopeplan PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(${messages} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_precompile_headers(stopeplan PRIVATE <google/protobuf/generated_message_reflection.h>
                          <google/protobuf/map_field_inl.h> <google/protobuf/wire_format.h>)

add_executable(example example.cc)
target_link_libraries(example PRIVATE stopeplan)
