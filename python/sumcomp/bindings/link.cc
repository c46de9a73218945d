#include "bindings.h"

#include "kernels/gain_process.h"
#include "kernels/interpolation.h"
#include "kernels/loops.h"
#include "kernels/payload_modem.h"
#include "kernels/reed_solomon.h"
#include "kernels/require.h"
#include "payload_store.h"

namespace gr::sumcomp::bindings {
namespace {

using kernel::gain_process;
using kernel::motion;
using kernel::ofdm;
using kernel::payload_modem;
using kernel::require;
namespace rs = kernel::reed_solomon;

constexpr size_t width = ofdm::num_carriers, symbol_length = ofdm::symbol_length;

/// Writes the grid's rows into a burst, as its symbols from `first` on.
void modulate_symbols(ofdm& modem, const array<sample>& grid, int first, const motion& moved,
                      float peak, buffer burst)
{
    const size_t symbols = grid.size() / width;
    require(first >= 0 && (first + symbols) * symbol_length <= size_t(burst.size()),
            "the symbols do not fit the burst");
    sample* out = burst.mutable_data() + first * symbol_length;
    modem.begin(moved, first, int(symbols), nullptr, peak);
    for (size_t s = 0; s < symbols; ++s) {
        ofdm::carriers values;
        std::copy_n(grid.data() + s * width, width, values.begin());
        modem.send(values, out + s * symbol_length);
    }
}

/// Each row at INTERPOLATION_CENTRE + fraction and on, as far as the filter has samples.
array<sample> interpolate_rows(const array<sample>& rows, double fraction)
{
    require(rows.ndim() == 2 && fraction >= 0 && fraction <= 1,
            "it needs rows of samples, and a fraction from 0 to 1");
    const auto taps = kernel::interpolator(fraction);
    const py::ssize_t length =
        std::max<py::ssize_t>(rows.shape(1) - kernel::interpolation_taps + 1, 0);
    array<sample> out({ rows.shape(0), length });
    for (py::ssize_t row = 0; length > 0 && row < rows.shape(0); ++row)
        kernel::correlate(rows.data(row), taps.data(), taps.size(), out.mutable_data(row),
                          size_t(length));
    return out;
}

/// Takes out a carrier offset whose phase is 0 at the first sample.
array<sample> demodulate_symbols(ofdm& modem, const array<sample>& samples, double frequency)
{
    const size_t symbols = samples.size() / symbol_length;
    array<sample> grid({ symbols, width });
    sample* out = grid.mutable_data();
    modem.set_frequency(frequency);
    for (size_t s = 0; s < symbols; ++s) {
        modem.demodulate(samples.data() + s * symbol_length, out + s * width);
        const auto back = std::polar(1.0, -2 * M_PI * frequency * double(s * symbol_length));
        kernel::active_loops().scale(kernel::floats(out + s * width), width, float(back.real()),
                                     float(back.imag()));
    }
    return grid;
}

array<sample> scrambler(uint64_t key, int first, size_t symbols)
{
    array<sample> grid({ symbols, width });
    for (size_t s = 0; s < symbols; ++s)
        std::copy_n(ofdm::scrambler(key, first + int(s)), width, grid.mutable_data() + s * width);
    return grid;
}

void require_frame(const payload_modem::plan& plan, const py::array& frame)
{
    plan.check();
    require(size_t(frame.size()) >= symbol_length + plan.samples(), "the frame is too short");
}

double modulate_payload(payload_modem& modem, const payload_modem::plan& plan, int node,
                        const array<sample>& values, const array<sample>& precoder,
                        const motion& moved, float peak, buffer frame)
{
    require_frame(plan, frame);
    require(precoder.size() == width, "the precoder needs ", width, " carriers");
    sample* out = frame.mutable_data() + symbol_length;
    return without_gil([&] {
        return modem.modulate(plan, node, values.data(), values.size(), precoder.data(), moved,
                              peak, out);
    });
}

payload_modem::reading demodulate_payload(payload_modem& modem, const payload_modem::plan& plan,
                                          const std::vector<int>& senders, float level,
                                          const array<sample>& frame,
                                          const std::optional<payload_modem::equaliser>& channel)
{
    require_frame(plan, frame);
    return without_gil([&] {
        return modem.demodulate(plan, senders, level, frame.data() + symbol_length, channel);
    });
}

std::vector<sample> sender_gains(payload_modem& modem, const payload_modem::plan& plan,
                                 const std::vector<int>& senders, float level,
                                 const array<sample>& frame, int first, int count)
{
    require_frame(plan, frame);
    return modem.sender_gains(plan, senders, level, frame.data() + symbol_length, first, count);
}

payload_modem::equaliser make_equaliser(const array<sample>& weights, double frequency,
                                        double drift)
{
    require(weights.size() == width, "the equaliser needs ", width, " carriers");
    payload_modem::equaliser made{ {}, frequency, drift };
    std::copy_n(weights.data(), width, made.weights.begin());
    return made;
}

/// A getter that gives a vector of the reading as an array, without a copy.
template <typename T>
auto view_of(std::vector<T> payload_modem::reading::*member)
{
    return [member](const py::object& self) {
        const auto& items = self.cast<const payload_modem::reading&>().*member;
        return py::array_t<T>(items.size(), items.data(), self);
    };
}

std::optional<array<sample>> read_payload(const payload_store& store, int64_t position, size_t n)
{
    array<sample> symbols(n);
    return store.read(position, n, symbols.mutable_data()) ? std::optional(symbols) : std::nullopt;
}

gain_process::fit condition(const gain_process& process,
                            const std::vector<std::tuple<double, int, int>>& points,
                            const std::vector<std::complex<double>>& values,
                            const std::vector<double>& variances)
{
    std::vector<gain_process::point> named;
    for (const auto& [time, direction, segment] : points)
        named.push_back({ time, direction, segment });
    return process.condition(named, values, variances);
}

uint8_t* bytes_of(std::string& text) { return reinterpret_cast<uint8_t*>(text.data()); }

} // namespace

void bind_link(py::module_& m)
{
    m.attr("FFT_SIZE") = ofdm::fft_size;
    m.attr("SYMBOL_LENGTH") = ofdm::symbol_length;
    m.attr("SYMBOL_CENTRE") = ofdm::centre;
    m.attr("PILOT_CARRIERS") = payload_modem::num_pilots;
    m.attr("MAX_LINK_NODES") = payload_modem::max_nodes;
    m.attr("MAX_PAYLOAD_SYMBOLS") = payload_modem::max_symbols;
    m.attr("RS_DATA_BYTES") = rs::data_bytes;
    m.attr("RS_TOTAL_BYTES") = rs::total_bytes;

    m.def("carrier_bins", [] {
        std::vector<int> bins;
        for (int carrier = 0; carrier < ofdm::num_carriers; ++carrier)
            bins.push_back(ofdm::bin(carrier));
        return bins;
    });
    m.def("scrambler", &scrambler, "key"_a, "first"_a, "symbols"_a);
    m.attr("INTERPOLATION_TAPS") = kernel::interpolation_taps;
    m.attr("INTERPOLATION_CENTRE") = kernel::interpolation_centre;
    m.def("interpolate", &interpolate_rows, "rows"_a, "fraction"_a);
    m.def("count_beyond", [](const array<sample>& samples, float limit) {
        return kernel::active_loops().count_beyond(kernel::floats(samples.data()),
                                                   2 * samples.size(), limit);
    });
    m.def("rs_encode", [](std::string data) {
        require(data.size() <= rs::data_bytes, "a codeword holds at most ", rs::data_bytes,
                " bytes");
        data.resize(rs::total_bytes);
        rs::encode(bytes_of(data));
        return py::bytes(data);
    });
    m.def("rs_decode", [](std::string codeword) -> std::optional<py::bytes> {
        if (codeword.size() != rs::total_bytes || !rs::decode(bytes_of(codeword)))
            return {};
        return py::bytes(codeword.data(), rs::data_bytes);
    });

    py::class_<gain_process::fit>(m, "gain_fit")
        .def_readonly("log_likelihood", &gain_process::fit::log_likelihood)
        .def_readonly("surprises", &gain_process::fit::surprises)
        .def_readonly("deviations", &gain_process::fit::deviations)
        .def_readonly("predictions", &gain_process::fit::predictions);
    py::class_<gain_process>(m, "gain_process")
        .def(py::init<double, double, double, double, double, bool>(), "scatter"_a, "doppler"_a,
             "walk"_a, "wander"_a, "independence"_a, "drifts"_a)
        .def("condition", &condition, "points"_a, "values"_a, "variances"_a);
    py::class_<motion>(m, "motion")
        .def(py::init<double, double, std::array<std::complex<double>, 3>>(), "delay"_a, "drift"_a,
             "log_gain"_a);
    py::class_<ofdm>(m, "ofdm")
        .def(py::init())
        .def("modulate", &modulate_symbols, "grid"_a, "first"_a, "motion"_a, "peak"_a,
             "burst"_a.noconvert())
        .def("demodulate", &demodulate_symbols, "samples"_a, "frequency"_a);
    py::class_<payload_modem::plan>(m, "payload_plan")
        .def(py::init<uint64_t, int, std::vector<int>>(), "key"_a, "symbols"_a, "kept"_a);
    py::class_<payload_modem::reading>(m, "payload_reading")
        .def_property_readonly("values", view_of(&payload_modem::reading::values))
        .def_property_readonly("error_power", view_of(&payload_modem::reading::error_power))
        .def_property_readonly("dropped_power", view_of(&payload_modem::reading::dropped_power));
    py::class_<payload_modem::equaliser>(m, "equaliser")
        .def(py::init(&make_equaliser), "weights"_a, "frequency"_a, "drift"_a);
    py::class_<payload_modem>(m, "payload_modem")
        .def(py::init())
        .def("modulate", &modulate_payload, "plan"_a, "node"_a, "values"_a, "precoder"_a,
             "motion"_a, "peak"_a, "frame"_a.noconvert())
        .def("demodulate", &demodulate_payload, "plan"_a, "senders"_a, "level"_a, "frame"_a,
             "equaliser"_a = py::none())
        .def("sender_gains", &sender_gains, "plan"_a, "senders"_a, "level"_a, "frame"_a, "first"_a,
             "count"_a);
    py::class_<payload_store, gr::sync_block, gr::block, gr::basic_block,
               std::shared_ptr<payload_store>>(m, "payload_store")
        .def(py::init(&gnuradio::make_block_sptr<payload_store, size_t>))
        .def("keep_from", &payload_store::keep_from)
        .def("read", &read_payload)
        .def("close", &payload_store::close);
}

} // namespace gr::sumcomp::bindings
