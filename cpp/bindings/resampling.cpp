#include "bindings/common.hpp"
#include "resampling/sinc.hpp"

namespace volcseis::bindings {

void register_resampling(py::module_& module) {
  module.attr("SINC_REACH") = kSincReach;
  module.def("resample", [](const Array<double>& samples, double first, double step,
                            std::size_t count, int threads) {
    auto result = allocate<double>({count});
    const auto input = view(samples);
    const auto output = mutable_view(result);
    run(
        threads, [&](const Context& context) { Resampler()(input, first, step, output, context); },
        input.size() + count < (step == 1 ? 500000 : 20000));
    return result;
  });
}

}  // namespace volcseis::bindings
