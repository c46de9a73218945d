#include "bindings.h"

#include "controls.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/sumcomp/decoder.h>
#include <gnuradio/sumcomp/encoder.h>
#include <gnuradio/sumcomp/mac_channel.h>
#include <gnuradio/sumcomp/postprocessor.h>
#include <gnuradio/sumcomp/preprocessor.h>
#include <gnuradio/sumcomp/receiver.h>
#include <gnuradio/sumcomp/ring_quantizer.h>
#include <gnuradio/sumcomp/transmitter.h>

namespace gr::sumcomp::bindings {
namespace {

template <typename Block>
auto bind_block(py::module_& m, const char* name, const char* summary)
{
    return py::class_<Block, gr::sync_block, gr::block, gr::basic_block, std::shared_ptr<Block>>(
               m, name, summary)
        .def(
            "num_clamped", [](const Block& block) { return block.num_clamped(); },
            "Items that were replaced by the nearest possible one.")
        .def(
            "num_invalid", [](const Block& block) { return block.num_invalid(); },
            "Items that were passed on as NaN or INVALID.");
}

template <typename Block>
auto bind_function_block(py::module_& m, const char* name, const char* summary)
{
    return bind_block<Block>(m, name, summary)
        .def(
            "set_function",
            [](Block& block, const nomographic::sptr& function) { set_function(block, function); },
            "function"_a.none(false), py::call_guard<py::gil_scoped_release>(),
            R"(Changes the function, such as for other weights.

While it runs, the blocks at both ends that have the same function change with it, at one item.)");
}

mac_channel::sptr make_mac_channel(int num_nodes, double snr_db, int64_t seed, bool vector,
                                   const py::kwargs& options)
{
    return mac_channel::make(num_nodes, snr_db, seed,
                             py::type::of<channel_options>()(**options).cast<channel_options>(),
                             vector);
}

} // namespace

void bind_blocks(py::module_& m)
{
    const py::arg function = "function"_a.none(false), code = "code"_a.none(false),
                  num_nodes = "num_nodes"_a;
    const py::arg_v node = "node"_a = py::none();

    bind_function_block<preprocessor>(m, "preprocessor",
                                      "Readings to code values (float to int32).")
        .def(py::init(&preprocessor::make), function, code, py::kw_only(), node);
    bind_block<encoder>(m, "encoder", "Code values to symbols (int32 to complex).")
        .def(py::init(&encoder::make), code);
    bind_block<ring_quantizer>(
        m, "ring_quantizer", "Samples to the nearest possible sum of symbols (complex to complex).")
        .def(py::init(&ring_quantizer::make), code, num_nodes);
    bind_block<decoder>(m, "decoder", "Samples to the sum of the nodes' values (complex to int32).")
        .def(py::init(&decoder::make), code, num_nodes);
    bind_function_block<postprocessor>(m, "postprocessor",
                                       "Sums of code values to results (int32 to float).")
        .def(py::init(&postprocessor::make), function, code, num_nodes);
    bind_function_block<transmitter>(m, "transmitter", "Readings to symbols (float to complex).")
        .def(py::init(&transmitter::make), function, code, py::kw_only(), node);
    bind_function_block<receiver>(m, "receiver", "Samples to results (complex to float).")
        .def(py::init(&receiver::make), function, code, num_nodes, "soft"_a);

    bind_block<mac_channel>(
        m, "mac_channel",
        R"(The air: adds the symbols of num_nodes nodes, and Gaussian noise at Es/N0 = snr_db.

With vector, there is one input whose items hold a symbol of each node. Further options: gains,
fading, rician_factor, inversion, power_limit, estimate_error, phase_error_deg, coherence,
symbol_energy.)")
        .def(py::init(&make_mac_channel), num_nodes, "snr_db"_a, "seed"_a = 0, py::kw_only(),
             "vector"_a = false)
        .def("snr_db", &mac_channel::snr_db)
        .def("set_snr_db", &mac_channel::set_snr_db, "snr_db"_a)
        .def("phase_error_deg", &mac_channel::phase_error_deg)
        .def("set_phase_error_deg", &mac_channel::set_phase_error_deg, "phase_error_deg"_a)
        .def(
            "set_gains",
            [](mac_channel& block, const std::optional<std::vector<sample>>& gains) {
                set_gains(block, gains.value_or(std::vector<sample>()));
            },
            "gains"_a);

    m.def("set_soft_decision", &set_soft_decision, py::call_guard<py::gil_scoped_release>());
    m.def("declare_channel", &declare_channel);
    m.def("nodes_of_channel",
          [](gr::basic_block& block) { return nodes_of_channel(dynamic_cast<gr::block&>(block)); });

    // True in a block's stop() if it stops because its input has come to an end.
    m.def("input_has_ended", [](gr::basic_block& block) {
        const auto input = dynamic_cast<gr::block&>(block).detail()->input(0);
        return input->done() && input->items_available() == 0;
    });

    // True once a reader of its first output has stopped. GNU Radio tells a source so only when
    // the buffer is full.
    m.def("output_has_ended", [](gr::basic_block& block) {
        return dynamic_cast<gr::block&>(block).detail()->output(0)->done();
    });

    m.def("input_capacity", [](gr::basic_block& block) {
        return dynamic_cast<gr::block&>(block).detail()->input(0)->max_possible_items_available();
    });

    m.def("messages_have_ended",
          [](gr::basic_block& block) { return dynamic_cast<gr::block&>(block).finished(); });

    // Makes a block's thread look at it again. The port's handler must pass over this message.
    m.def(
        "wake",
        [](gr::basic_block& block, const std::string& port) {
            block._post(pmt::intern(port), pmt::cons(pmt::intern("wake"), pmt::PMT_NIL));
        },
        py::call_guard<py::gil_scoped_release>());

    // Ends a block that has only message ports, as GNU Radio's own handler for "system" would.
    m.def("end_messages", [](gr::basic_block& block) {
        dynamic_cast<gr::block&>(block).system_handler(
            pmt::cons(pmt::intern("done"), pmt::from_long(1)));
    });

    // The holders of a block beside its Python wrapper are the flowgraphs that it is part of.
    m.def("in_flowgraph",
          [](gr::basic_block& block) { return block.weak_from_this().use_count() > 1; });
}

} // namespace gr::sumcomp::bindings
