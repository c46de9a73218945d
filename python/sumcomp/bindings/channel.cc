#include "bindings.h"

#include "kernels/channel.h"
#include "kernels/combining.h"
#include "kernels/draw.h"
#include "kernels/random.h"
#include "kernels/require.h"

namespace gr::sumcomp::bindings {
namespace {

channel_options make_options(const std::optional<std::vector<sample>>& gains,
                             const std::string& fading, double rician_factor,
                             const std::string& inversion, double power_limit,
                             double estimate_error, double phase_error_deg, int64_t coherence,
                             double symbol_energy, int antennas)
{
    return { gains.value_or(std::vector<sample>()),
             fading,
             rician_factor,
             inversion,
             power_limit,
             estimate_error,
             phase_error_deg,
             coherence,
             symbol_energy,
             antennas };
}

/// `axis` is the one of a two-dimensional array that runs over the nodes.
array<sample> add(kernel::channel& channel, const array<sample>& symbols, int axis)
{
    kernel::require(symbols.ndim() == 2 && symbols.shape(axis) == channel.num_nodes(),
                    "the symbols must be a table with ", channel.num_nodes(), " nodes on axis ",
                    axis);
    const size_t n = symbols.shape(1 - axis);
    array<sample> sums(n);
    sample* out = sums.mutable_data();
    const sample* in = symbols.data();
    std::vector<const sample*> ports;
    for (int k = 0; axis == 0 && k < channel.num_nodes(); ++k)
        ports.push_back(in + k * n);
    without_gil([&] {
        return axis == 0 ? channel.add_ports(ports.data(), out, n) : channel.add_rows(in, out, n);
    });
    return sums;
}

array<sample> max_min_weights(const array<sample>& covariances, const array<sample>& current)
{
    const py::ssize_t antennas = current.size();
    kernel::require(antennas >= 1 && antennas <= kernel::max_antennas && covariances.ndim() == 2 &&
                        covariances.shape(0) > 0 && covariances.shape(1) == antennas * antennas,
                    "each node needs a row with the covariances of the antennas");
    array<sample> weights(antennas, current.data());
    kernel::improve_weights(covariances.data(), covariances.shape(0), int(antennas),
                            weights.mutable_data());
    return weights;
}

py::tuple draw_rows(int64_t seed, size_t rows, size_t nodes, const array<sample>& symbols,
                    const array<double>& terms)
{
    kernel::require(symbols.size() == terms.size(), "each symbol needs a term");
    std::vector<kernel::outcome> outcomes;
    for (const sample* x = symbols.data(); x < symbols.data() + symbols.size(); ++x)
        outcomes.push_back({ *x, terms.data()[outcomes.size()] });
    array<sample> drawn({ rows, nodes });
    array<double> sums(rows);
    without_gil([&, to = drawn.mutable_data(), totals = sums.mutable_data()] {
        kernel::draw_rows(seed, outcomes, rows, nodes, to, totals);
    });
    return py::make_tuple(drawn, sums);
}

} // namespace

void bind_channel(py::module_& m)
{
    const channel_options usual;
    py::class_<channel_options>(m, "channel_options")
        .def(py::init(&make_options), py::kw_only(), "gains"_a = py::none(),
             "fading"_a = usual.fading, "rician_factor"_a = usual.rician_factor,
             "inversion"_a = usual.inversion, "power_limit"_a = usual.power_limit,
             "estimate_error"_a = usual.estimate_error, "phase_error_deg"_a = usual.phase_error_deg,
             "coherence"_a = usual.coherence, "symbol_energy"_a = usual.symbol_energy,
             "antennas"_a = usual.antennas);

    py::class_<kernel::channel>(m, "channel")
        .def(py::init<int, double, int64_t, const channel_options&>(), "num_nodes"_a, "snr_db"_a,
             "seed"_a, "options"_a = usual)
        .def("add", &add, "symbols"_a, "axis"_a)
        .def("first_gains", &kernel::channel::first_gains)
        .def("silent_nodes", &kernel::channel::silent_nodes);

    m.attr("MAX_ANTENNAS") = kernel::max_antennas;
    m.def("max_min_weights", &max_min_weights, "covariances"_a, "current"_a);
    m.def("draw_rows", &draw_rows);
    m.def("noise_sigma", py::vectorize(&kernel::noise_sigma));
    m.def("mix",
          [](int64_t seed, int64_t stream) { return int64_t(kernel::mix(seed, stream) >> 1); });
}

} // namespace gr::sumcomp::bindings
