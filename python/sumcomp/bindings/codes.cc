#include "bindings.h"

#include <gnuradio/sumcomp/ring_code.h>

namespace gr::sumcomp::bindings {
namespace {

array<sample> encode(const ring_code& code, const py::object& values)
{
    faults found;
    auto symbols =
        map_array<sample>(whole_numbers(values), found,
                          [&](auto in, auto out, size_t n) { return code.encode(in, out, n); });
    warn_of_clamping(found, "values are not in the code; the nearest that it has were sent");
    return symbols;
}

array<sample> quantize(const ring_code& code, const array<sample>& samples, int num_nodes)
{
    faults found;
    return map_array<sample>(samples, found, [&](auto in, auto out, size_t n) {
        return code.quantize(in, out, n, num_nodes);
    });
}

array<int32_t> decode(const ring_code& code, const array<sample>& samples, int num_nodes)
{
    faults found;
    return map_array<int32_t>(samples, found, [&](auto in, auto out, size_t n) {
        return code.decode(in, out, n, num_nodes);
    });
}

/// For pickle and deepcopy.
py::object reduce(const ring_code& code)
{
    return constructor_call(py::type::of<ring_code>(),
                            py::make_tuple(code.q1(), code.q2(), code.rho(), code.points()),
                            py::dict("shift"_a = code.shift(), "scale"_a = code.scale()));
}

} // namespace

void bind_codes(py::module_& m)
{
    const py::arg_v shift = "shift"_a = py::none(), scale = "scale"_a = py::none();

    py::class_<ring_code, ring_code::sptr>(
        m, "ring_code",
        R"(A constellation on which adding symbols adds the integers that they carry.

Lattice point (a, b) carries q1*a + q2*b and goes on air as scale * (a + b*rho*1j + shift).
Without a shift the symbols have zero mean; without a scale, unit mean power.)")
        .def(py::init(&ring_code::make), "q1"_a, "q2"_a, "rho"_a, "points"_a, py::kw_only(), shift,
             scale)
        .def_property_readonly("q1", &ring_code::q1)
        .def_property_readonly("q2", &ring_code::q2)
        .def_property_readonly("rho", &ring_code::rho)
        .def_property_readonly("shift", &ring_code::shift)
        .def_property_readonly("scale", &ring_code::scale)
        .def_property_readonly("order", &ring_code::order, "How many values the code carries.")
        .def_property_readonly("values", &ring_code::values, "Those values, ascending.")
        .def_property_readonly("points", &ring_code::points, "The lattice point of each value.")
        .def_property_readonly(
            "symbols", [](const ring_code& code) { return encode(code, py::cast(code.values())); },
            "The symbol of each value.")
        .def_property_readonly("energy", &ring_code::energy, "The mean symbol energy.")
        .def_property_readonly("spacing", &ring_code::spacing,
                               "The least distance between two sums.")
        .def_property_readonly("max_nodes", &ring_code::max_nodes,
                               "The most nodes whose sums float32 resolves.")
        .def("encode", &encode, "values"_a, "Integers to symbols. INVALID becomes NaN.")
        .def("quantize", &quantize, "samples"_a, "num_nodes"_a,
             "The nearest points that num_nodes symbols can add up to.")
        .def("decode", &decode, "samples"_a, "num_nodes"_a,
             "The sums that those points carry. NaN becomes INVALID.")
        .def("__reduce__", &reduce)
        .def("__repr__", [](const ring_code& code) {
            return py::str("<code of order {}>").format(code.order());
        });

    m.def("num_levels", &ring_code::num_levels);
    m.def("check_nodes", &ring_code::check_nodes);
    m.def("qam", &qam, "order"_a, py::kw_only(), "rho"_a = 1.0, shift, scale,
          "Square or rectangular QAM. rho stretches the second axis.");
    m.def("pam", &pam, "order"_a, py::kw_only(), shift, scale,
          "Evenly spaced points on the real axis.");
    m.def("hexagonal", &hexagonal, "order"_a, py::kw_only(), shift, scale,
          "A compact set on the hexagonal lattice with every value from 0 to order - 1.");
}

} // namespace gr::sumcomp::bindings
