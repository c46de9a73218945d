#include "bindings.h"

#include "kernels/loops.h"
#include "kernels/require.h"

#include <cmath>

namespace gr::sumcomp::bindings {

array<int32_t> whole_numbers(const py::object& numbers)
{
    if (py::isinstance<py::array_t<int32_t>>(numbers))
        return numbers;
    faults none;
    return map_array<int32_t>(array<double>(numbers), none, [](auto in, auto out, size_t n) {
        for (size_t i = 0; i < n; ++i) {
            kernel::require(std::isnan(in[i]) || in[i] == std::round(in[i]),
                            "values must be whole numbers, not ", in[i],
                            "; a function's preprocess() makes them from readings");
            out[i] = std::isnan(in[i]) || in[i] == INVALID
                         ? INVALID
                         : int32_t(std::clamp<double>(in[i], -INT32_MAX, INT32_MAX));
        }
        return faults{};
    });
}

py::tuple constructor_call(const py::object& type, const py::tuple& args, const py::dict& options)
{
    return py::make_tuple(py::module_::import("functools").attr("partial")(type, **options), args);
}

void warn_of_clamping(const faults& found, const char* what)
{
    const std::string text = std::to_string(found.clamped) + " " + what;
    if (found.clamped && PyErr_WarnEx(PyExc_RuntimeWarning, text.c_str(), 1) != 0)
        throw py::error_already_set();
}

PYBIND11_MODULE(_native, m)
{
    py::module_::import("gnuradio.gr"); // registers the base classes of the blocks
    m.attr("INVALID") = INVALID;
    m.attr("VERSION") = SUMCOMP_VERSION;
    m.attr("GNURADIO_VERSION") = SUMCOMP_GNURADIO_VERSION;
    m.attr("PYBIND11_VERSION") =
        std::to_string(PYBIND11_VERSION_MAJOR) + "." + std::to_string(PYBIND11_VERSION_MINOR);

    bind_codes(m);
    bind_functions(m);
    bind_channel(m);
    bind_blocks(m);
    bind_words(m);
    bind_link(m);
    bind_emulator(m);

    m.def("vector_path", [] { return kernel::active_loops().name; });
    m.def("vector_paths", [] {
        std::vector<std::string> names;
        for (auto path = kernel::available_loops(); *path; ++path)
            names.emplace_back((*path)->name);
        return names;
    });
    m.def("select_vector_path", [](const std::string& name) {
        kernel::require(kernel::select_loops(name.c_str()), "there is no vector path '", name,
                        "' here");
    });
}

} // namespace gr::sumcomp::bindings
