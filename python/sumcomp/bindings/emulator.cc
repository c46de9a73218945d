#include "bindings.h"

#include "kernels/front_end.h"
#include "kernels/propagation.h"
#include "kernels/require.h"

namespace gr::sumcomp::bindings {
namespace {

using kernel::path_filter;
using kernel::receive_chain;
using kernel::require;
using kernel::transmit_chain;

array<sample> filter(path_filter& path, const array<sample>& samples, const array<sample>& response,
                     double delay, double stretch)
{
    require(response.size() == path_filter::fft_size, "the response needs ", path_filter::fft_size,
            " bins");
    require(std::abs(delay) <= 1 && std::abs(stretch) < 1e-3, "the delay is out of range");
    array<sample> arrived(samples.size() + 2 * path_filter::spill);
    sample* out = arrived.mutable_data();
    without_gil(
        [&] { path.apply(samples.data(), samples.size(), response.data(), delay, stretch, out); });
    return arrived;
}

void add_with_gain(const array<sample>& samples, const array<std::complex<double>>& log_gain,
                   size_t step, size_t offset, buffer total)
{
    const size_t n = samples.size();
    require(size_t(total.size()) == n && offset < step &&
                size_t(log_gain.size()) > (offset + n + step - 1) / step,
            "the gains must cover the samples");
    sample* out = total.mutable_data();
    without_gil(
        [&] { kernel::add_with_gain(samples.data(), n, log_gain.data(), step, offset, out); });
}

template <typename Chain>
void apply(Chain& chain, buffer samples)
{
    sample* inout = samples.mutable_data();
    without_gil([&] { chain.apply(inout, samples.size()); });
}

} // namespace

void bind_emulator(py::module_& m)
{
    m.attr("PATH_BINS") = path_filter::fft_size;
    m.attr("PATH_SPILL") = path_filter::spill;
    py::class_<path_filter>(m, "path_filter")
        .def(py::init())
        .def("apply", &filter, "samples"_a, "response"_a, "delay"_a, "stretch"_a);
    m.def("add_with_gain", &add_with_gain, "samples"_a, "log_gain"_a, "step"_a, "offset"_a,
          "total"_a.noconvert());
    py::class_<transmit_chain>(m, "transmit_chain")
        .def(py::init<sample, sample, float, float, float>(), "image"_a, "leak"_a, "saturation"_a,
             "settling"_a, "settling_time"_a)
        .def("apply", &apply<transmit_chain>, "samples"_a.noconvert());
    py::class_<receive_chain>(m, "receive_chain")
        .def(py::init<sample, sample, float, sample>(), "image"_a, "dc_offset"_a,
             "dc_removal_time"_a, "mean"_a)
        .def("apply", &apply<receive_chain>, "samples"_a.noconvert());
}

} // namespace gr::sumcomp::bindings
