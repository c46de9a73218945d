#include "bindings.h"

#include "kernels/reed_solomon.h"
#include "kernels/require.h"
#include "kernels/uplink.h"
#include "payload_store.h"

namespace gr::sumcomp::bindings {
namespace {

using kernel::ofdm;
using kernel::require;
using kernel::uplink;
namespace rs = kernel::reed_solomon;

constexpr size_t width = ofdm::num_carriers, symbol_length = ofdm::symbol_length;

array<sample> modulate_symbols(ofdm& modem, const array<sample>& grid, float peak)
{
    const size_t symbols = grid.size() / width;
    array<sample> samples(symbols * symbol_length);
    sample* out = samples.mutable_data();
    without_gil([&] {
        modem.set_frequency(0);
        for (size_t s = 0; s < symbols; ++s)
            modem.modulate(grid.data() + s * width, out + s * symbol_length);
        kernel::clip(out, symbols * symbol_length, peak);
    });
    return samples;
}

/// Takes out a carrier offset whose phase is 0 at the first sample.
array<sample> demodulate_symbols(ofdm& modem, const array<sample>& samples, double frequency)
{
    const size_t symbols = samples.size() / symbol_length;
    array<sample> grid({ symbols, width });
    sample* out = grid.mutable_data();
    without_gil([&] {
        modem.set_frequency(frequency);
        for (size_t s = 0; s < symbols; ++s) {
            modem.demodulate(samples.data() + s * symbol_length, out + s * width);
            const auto back =
                sample(std::polar(1.0, -2 * M_PI * frequency * double(s * symbol_length)));
            std::transform(out + s * width, out + (s + 1) * width, out + s * width,
                           [&](sample x) { return x * back; });
        }
    });
    return grid;
}

/// Returns a burst with the frame `lead_in` samples into it, and the clipping loss.
py::tuple modulate_frame(uplink& modem, const uplink::plan& plan, int node,
                         const array<sample>& payload, const array<sample>& precoder, int answer,
                         float sounding_amplitude, float peak, const std::array<double, 4>& motion,
                         size_t lead_in, size_t padding)
{
    require(precoder.size() == width, "the precoder needs ", width, " carriers");
    require(lead_in <= padding, "the frame must lie within the padding");
    const auto [delay, drift, turns, frequency] = motion;
    const uplink::voice voice{ node,  precoder.data(), answer, sounding_amplitude, peak,
                               delay, drift,           turns,  frequency };
    const size_t length = modem.length(plan) + padding;
    array<sample> burst(length);
    sample* out = burst.mutable_data();
    const double lost = without_gil([&] {
        std::fill_n(out, length, sample());
        return modem.modulate(plan, voice, payload.data(), payload.size(), out + lead_in);
    });
    return py::make_tuple(burst, lost);
}

py::tuple demodulate_frame(uplink& modem, const uplink::plan& plan, float level,
                           const array<sample>& samples)
{
    require(size_t(samples.size()) == modem.length(plan), "this frame has ", modem.length(plan),
            " samples, not ", samples.size());
    const size_t nodes = modem.num_nodes();
    array<sample> payload(plan.payload_symbols * uplink::num_data), roll({ size_t{ 2 }, nodes }),
        sounding({ nodes, width });
    uplink::reading r{ payload.mutable_data(), roll.mutable_data(), sounding.mutable_data() };
    without_gil([&] { modem.demodulate(plan, level, samples.data(), r); });
    return py::make_tuple(payload, roll, sounding, r.scatter, r.pilot_jump, r.worst_spread,
                          r.mean_spread, r.clipped);
}

std::optional<array<sample>> read_payload(const payload_store& store, int64_t position, size_t n)
{
    array<sample> symbols(n);
    return store.read(position, n, symbols.mutable_data()) ? std::optional(symbols) : std::nullopt;
}

uint8_t* bytes_of(std::string& text) { return reinterpret_cast<uint8_t*>(text.data()); }

} // namespace

void bind_link(py::module_& m)
{
    m.attr("FFT_SIZE") = ofdm::fft_size;
    m.attr("SYMBOL_LENGTH") = ofdm::symbol_length;
    m.attr("DATA_CARRIERS") = uplink::num_data;
    m.attr("DROPPED_CARRIERS") = uplink::num_dropped;
    m.attr("MAX_LINK_NODES") = uplink::max_nodes;
    m.attr("MAX_PAYLOAD_SYMBOLS") = uplink::max_payload_symbols;
    m.attr("RS_DATA_BYTES") = rs::data_bytes;
    m.attr("RS_TOTAL_BYTES") = rs::total_bytes;

    m.def("carrier_bins", [] {
        std::vector<int> bins;
        for (int carrier = 0; carrier < ofdm::num_carriers; ++carrier)
            bins.push_back(ofdm::bin(carrier));
        return bins;
    });
    m.def("scrambler", [](uint64_t key, int symbol) {
        return array<sample>(width, ofdm::scrambler(key, symbol));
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

    py::class_<ofdm>(m, "ofdm")
        .def(py::init())
        .def("modulate", &modulate_symbols)
        .def("demodulate", &demodulate_symbols);
    py::class_<uplink::plan>(m, "frame_plan")
        .def(py::init<uint64_t, int, std::array<int, uplink::num_dropped>>());
    py::class_<uplink>(m, "uplink")
        .def(py::init<int>())
        .def("modulate", &modulate_frame)
        .def("demodulate", &demodulate_frame);
    py::class_<payload_store, gr::sync_block, gr::block, gr::basic_block,
               std::shared_ptr<payload_store>>(m, "payload_store")
        .def(py::init(&gnuradio::make_block_sptr<payload_store, size_t>))
        .def("keep_from", &payload_store::keep_from)
        .def("read", &read_payload)
        .def("close", &payload_store::close);
}

} // namespace gr::sumcomp::bindings
