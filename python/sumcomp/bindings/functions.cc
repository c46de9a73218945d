#include "bindings.h"

#include "kernels/ends.h"
#include "kernels/require.h"

#include <cmath>

namespace gr::sumcomp::bindings {
namespace {

using optional_function = std::optional<py::function>;

/// Calls a Python function on the whole array, or on each number if it does not take arrays.
void call(const py::function& function, double* numbers, size_t n)
{
    try {
        const array<double> images(function(array<double>(n, numbers)));
        if (size_t(images.size()) == n) {
            std::copy_n(images.data(), n, numbers);
            return;
        }
    } catch (const std::exception&) {
    }
    for (size_t i = 0; i < n; ++i)
        try {
            numbers[i] = py::float_(function(numbers[i]));
        } catch (const std::exception&) {
            numbers[i] = NAN;
        }
}

/// The scheduler's threads call it, copy it and may be the last to let it go.
struct python_mapping {
    std::shared_ptr<py::function> held;

    void operator()(double* numbers, size_t n) const
    {
        const py::gil_scoped_acquire gil;
        call(*held, numbers, n);
    }
};

nomographic::mapping as_mapping(const optional_function& function)
{
    if (!function)
        return {};
    const std::shared_ptr<py::function> held(new py::function(*function), [](py::function* f) {
        if (Py_IsInitialized()) {
            const py::gil_scoped_acquire gil;
            delete f;
        }
    });
    return python_mapping{ held };
}

/// For pickle and deepcopy.
py::object reduce(const nomographic& f)
{
    const auto original = [](const nomographic::mapping& mapping) {
        const auto* python = mapping.target<python_mapping>();
        return python ? optional_function(*python->held) : std::nullopt;
    };
    const auto& o = f.settings();
    return constructor_call(
        py::type::of<nomographic>(), py::make_tuple(f.name(), f.low(), f.high()),
        py::dict("integers"_a = o.integers, "weights"_a = o.weights, "sharpness"_a = o.sharpness,
                 "phi"_a = original(o.phi), "psi"_a = original(o.psi)));
}

nomographic::sptr make(const std::string& name, const py::object& low, const py::object& high,
                       std::optional<bool> integers,
                       const std::optional<std::vector<double>>& weights,
                       std::optional<double> sharpness, const optional_function& phi,
                       const optional_function& psi)
{
    nomographic::options options;
    options.integers = integers.value_or(PyIndex_Check(low.ptr()) && PyIndex_Check(high.ptr()));
    options.weights = weights.value_or(std::vector<double>());
    options.sharpness = sharpness;
    options.phi = as_mapping(phi), options.psi = as_mapping(psi);
    if (phi)
        (*phi)(py::float_(low)); // so that a broken phi raises its own error
    return nomographic::make(name, py::float_(low), py::float_(high), options);
}

array<double> evaluate(const nomographic& function, const py::array& readings)
{
    kernel::require(readings.ndim() > 0 && readings.shape(0) > 0,
                    "readings needs a first axis that runs over the nodes");
    const array<double> rows(py::module_::import("numpy").attr("moveaxis")(readings, 0, -1));
    array<double> results(std::vector<py::ssize_t>(rows.shape(), rows.shape() + rows.ndim() - 1));
    double* to = results.mutable_data();
    without_gil([&] {
        function.evaluate(rows.data(), to, results.size(), int(rows.shape(rows.ndim() - 1)));
    });
    return results;
}

array<int32_t> preprocess(const nomographic& function, const array<float>& readings,
                          const ring_code& code, std::optional<int> node)
{
    faults found;
    auto values = map_array<int32_t>(readings, found, [&](auto in, auto out, size_t n) {
        return function.preprocess(in, out, n, code, node);
    });
    warn_of_clamping(found, "readings are outside the function's range and were clamped");
    return values;
}

array<float> postprocess(const nomographic& function, const py::object& sums, const ring_code& code,
                         int num_nodes)
{
    faults found;
    auto results = map_array<float>(whole_numbers(sums), found, [&](auto in, auto out, size_t n) {
        return function.postprocess(in, out, n, code, num_nodes);
    });
    warn_of_clamping(found, "sums are outside what the nodes can make and were clamped");
    return results;
}

/// Runs an in-place kernel on a copy.
template <typename Kernel>
array<double> on_copy(const array<double>& numbers, faults& found, Kernel kernel)
{
    return map_array<double>(numbers, found, [&](auto in, auto out, size_t n) {
        std::copy_n(in, n, out);
        return kernel(out, n);
    });
}

py::tuple to_levels(const nomographic& function, const array<double>& readings, double num_levels,
                    std::optional<int> node)
{
    faults found;
    const auto levels = on_copy(readings, found, [&](double* x, size_t n) {
        return function.recipe().to_levels(x, n, num_levels, function.weight(node));
    });
    return py::make_tuple(levels, found.clamped);
}

array<double> to_results(const nomographic& function, const array<double>& sums, double num_levels,
                         const py::object& counts, const py::object& weights)
{
    const auto spread = [&](const py::object& x) {
        return array<double>(
            py::module_::import("numpy").attr("broadcast_to")(x, sums.attr("shape")));
    };
    const auto each_count = spread(counts), each_weight = spread(weights);
    faults found;
    return on_copy(sums, found, [&](double* x, size_t n) {
        function.recipe().to_results(x, each_count.data(), each_weight.data(), n, num_levels);
        return faults{};
    });
}

} // namespace

void bind_functions(py::module_& m)
{
    const auto none = py::none();
    py::class_<nomographic, nomographic::sptr>(
        m, "nomographic", R"(A function psi(sum of phi(reading)), for readings from low to high.

name is one of nomographic.names. With integers, which is the default where low and high are
ints, whole readings that fit the code come out exact. weighted_mean takes weights, soft_max
and soft_min a sharpness, and custom phi and psi.)")
        .def(py::init(&make), "name"_a, "low"_a, "high"_a, py::kw_only(), "integers"_a = none,
             "weights"_a = none, "sharpness"_a = none, "phi"_a = none, "psi"_a = none)
        .def_property_readonly_static("names",
                                      [](const py::object&) { return nomographic::names(); })
        .def_property_readonly("name", &nomographic::name)
        .def_property_readonly("low", &nomographic::low)
        .def_property_readonly("high", &nomographic::high)
        .def_property_readonly("integers",
                               [](const nomographic& f) { return f.settings().integers; })
        .def_property_readonly("weights", [](const nomographic& f) { return f.settings().weights; })
        .def_property_readonly("sharpness",
                               [](const nomographic& f) { return f.settings().sharpness; })
        .def(
            "step",
            [](const nomographic& f, const ring_code& code) { return f.step(code.num_levels()); },
            "code"_a, "The distance between two of the code's levels, in units of phi.")
        .def("error_bound",
             py::overload_cast<const ring_code&, int>(&nomographic::error_bound, py::const_),
             "code"_a, "num_nodes"_a,
             "The most by which rounding to the code's values can move the result.")
        .def("evaluate", &evaluate, "readings"_a,
             "The true result over the first axis, which runs over the nodes. NaN is an absent "
             "node.")
        .def("preprocess", &preprocess, "readings"_a, "code"_a, py::kw_only(), "node"_a = none,
             "Readings to code values. NaN becomes INVALID.")
        .def("postprocess", &postprocess, "sums"_a, "code"_a, "num_nodes"_a,
             "Sums of code values to results. INVALID becomes NaN.")
        .def("__reduce__", &reduce)
        .def("__repr__", [](const nomographic& f) {
            return py::str("<{}, {:g} to {:g}>").format(f.name(), f.low(), f.high());
        });

    m.def("level_step", &nomographic::step);
    m.def("rounding_bound",
          py::overload_cast<double, int, double>(&nomographic::error_bound, py::const_));
    m.def("node_weight", &nomographic::weight);
    m.def("total_weight", &nomographic::total_weight);
    m.def("phi_range",
          [](const nomographic& f) { return std::pair(f.recipe().phi_min, f.recipe().phi_max); });
    m.def("to_levels", &to_levels);
    m.def("to_results", &to_results);

    py::class_<soft_decision>(m, "soft_decision")
        .def(py::init([](double snr_db, const array<double>& table, ring_code::point corner) {
            return soft_decision{
                snr_db, { table.data(), table.data() + table.size() }, int(table.shape(1)), corner
            };
        }));

    py::class_<kernel::sender>(m, "sender")
        .def(py::init<nomographic::sptr, ring_code::sptr, std::optional<int>>(),
             "function"_a.none(false), "code"_a.none(false), "node"_a)
        .def("__call__", [](const kernel::sender& send, const array<float>& readings) {
            faults found;
            return map_array<sample>(readings, found, std::cref(send));
        });

    py::class_<kernel::estimator>(m, "estimator")
        .def(py::init<nomographic::sptr, ring_code::sptr, int, std::optional<soft_decision>>(),
             "function"_a.none(false), "code"_a.none(false), "num_nodes"_a, "soft"_a)
        .def("__call__", [](const kernel::estimator& estimate, const array<sample>& samples) {
            faults found;
            return map_array<float>(samples, found, std::cref(estimate));
        });
}

} // namespace gr::sumcomp::bindings
