// Plans a silver deposit, such as the one in examples/, and saves its stopes as DXF:
//   example HOST:PORT MODEL OUT.dxf
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <iterator>

#include "client.h"

namespace v1 = stopeplan::v1;

namespace {

std::string Setting(const char* name) {
  const char* value = std::getenv(name);
  return value ? value : "";
}

std::string FileNamedBy(const char* name) {
  if (Setting(name).empty()) return "";
  std::ifstream file(Setting(name), std::ios::binary);
  if (!file) throw std::runtime_error("cannot open " + Setting(name));
  return {std::istreambuf_iterator<char>(file), {}};
}

void Show(const v1::Progress& progress) {
  std::fprintf(stderr, "%.1f s  %s", progress.seconds(), progress.phase().c_str());
  if (progress.has_value()) std::fprintf(stderr, ", best %.0f", progress.value());
  std::fputc('\n', stderr);
}

v1::OptimizeLayoutRequest LayoutRequest(const std::string& model) {
  v1::OptimizeLayoutRequest request;
  request.set_model(model);
  v1::Economics& economics = *request.mutable_economics();
  economics.set_mining_cost(24);
  economics.set_processing_cost(12);
  economics.set_milling(v1::MILLING_ORE_BLOCKS);
  v1::Metal& silver = *economics.add_metals();
  silver.set_name("ag");
  silver.set_grade_unit("g/t");
  silver.set_price(0.6);
  silver.set_price_unit("g");
  silver.set_recovery(0.9);
  request.mutable_layout()->set_method(v1::LAYOUT_METHOD_LEVELS);
  for (double metres : {40, 40, 120}) request.mutable_layout()->add_stope_size(metres);
  return request;
}

v1::OptimizeScheduleRequest ScheduleRequest(const std::string& layout_job) {
  v1::OptimizeScheduleRequest request;
  request.set_layout_job(layout_job);
  request.mutable_schedule()->set_periods(22);
  request.mutable_schedule()->set_discount_rate(0.1);
  request.mutable_schedule()->add_max_tonnes(3.1e6);
  return request;
}

int Plan(const stopeplan::Client& client, const std::string& path, const std::string& out) {
  const v1::BlockModel model = client.UploadModel(path);
  const stopeplan::Result layout = client.OptimizeLayout(LayoutRequest(model.name()), Show);
  std::printf("layout: %d stopes, value %.2f\n", layout.plan.stopes_size(), layout.plan.layout().value());

  const auto [job, plan] = client.OptimizeSchedule(ScheduleRequest(layout.job), Show);
  if (!plan.schedule().has_npv()) {
    std::printf("no schedule: %s\n", plan.schedule().explanation().c_str());
    return 3;
  }
  std::printf("schedule: %d stopes, NPV %.2f\n", plan.stopes_size(), plan.schedule().npv());

  v1::ExportOptions options;
  options.add_formats(v1::EXPORT_FORMAT_DXF);
  const std::string dxf = client.Export(job, options).at("stopes.dxf");
  if (!(std::ofstream(out, std::ios::binary) << dxf).flush()) throw std::runtime_error("cannot write " + out);
  return 0;
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 4) {
    std::fputs("usage: example HOST:PORT MODEL OUT.dxf\n", stderr);
    return 2;
  }
  stopeplan::Options options;
  options.token = Setting("STOPEPLAN_TOKEN");
  if (const std::string authority = FileNamedBy("STOPEPLAN_TLS_CA"); !authority.empty()) {
    options.credentials = grpc::SslCredentials(
        {authority, FileNamedBy("STOPEPLAN_CLIENT_KEY"), FileNamedBy("STOPEPLAN_CLIENT_CERT")});
  }
  return Plan(stopeplan::Client(argv[1], options), argv[2], argv[3]);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
