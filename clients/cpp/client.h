// Uploads, jobs that outlast a broken stream, and exports. docs/api.md explains the rules followed here.
#pragma once

#include <grpcpp/security/credentials.h>

#include <chrono>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>

#include "stopeplan/v1/layout.pb.h"
#include "stopeplan/v1/schedule.pb.h"

namespace stopeplan {

// A refusal by the server, or a server that stayed out of reach.
struct Error : std::runtime_error {
  explicit Error(const grpc::Status& status)
      : std::runtime_error(status.error_message()), code(status.error_code()) {}
  grpc::StatusCode code;
};

struct Options {
  std::string token;
  // Such as grpc::SslCredentials(...). Unset: no TLS.
  std::shared_ptr<grpc::ChannelCredentials> credentials;
  // A call is tried again until it has made no headway for this long.
  std::chrono::seconds retry{120};
};

struct Result {
  std::string job;
  v1::Plan plan;
};

using OnProgress = std::function<void(const v1::Progress&)>;

// Threads may share one client. Calls block, and throw Error.
class Client {
 public:
  explicit Client(const std::string& address, Options options = {});

  v1::BlockModel UploadModel(const std::filesystem::path& path, const v1::ReadOptions& options = {}) const;
  Result OptimizeLayout(v1::OptimizeLayoutRequest request, const OnProgress& on_progress = {}) const;
  // That no schedule exists is a result: see plan.schedule().status().
  Result OptimizeSchedule(v1::OptimizeScheduleRequest request, const OnProgress& on_progress = {}) const;
  // A job's files by name. Check a name before it becomes part of a path.
  std::map<std::string, std::string> Export(const std::string& job, const v1::ExportOptions& options) const;

 private:
  // One try at a call. It sets `headway` once the server has answered with something.
  using Attempt = std::function<grpc::Status(grpc::ClientContext& context, bool& headway)>;

  void Persist(const Attempt& attempt) const;
  template <class Submit>
  Result Follow(Submit submit, const OnProgress& on_progress) const;

  Options options_;
  std::shared_ptr<grpc::Channel> channel_;
};

}  // namespace stopeplan
