#pragma once

#include <gnuradio/sumcomp/faults.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace gr::sumcomp::bindings {

namespace py = pybind11;
using namespace py::literals;

using sample = std::complex<float>;

template <typename T>
using array = py::array_t<T, py::array::c_style | py::array::forcecast>;

/// An array that a call writes into, so it must not be a converted copy.
using buffer = py::array_t<sample, py::array::c_style>;

void bind_codes(py::module_& m);
void bind_functions(py::module_& m);
void bind_channel(py::module_& m);
void bind_blocks(py::module_& m);
void bind_words(py::module_& m);
void bind_link(py::module_& m);
void bind_emulator(py::module_& m);

template <typename Body>
auto without_gil(Body body)
{
    const py::gil_scoped_release release;
    return body();
}

template <typename T>
array<T> shaped_like(const py::array& other)
{
    return array<T>(std::vector<py::ssize_t>(other.shape(), other.shape() + other.ndim()));
}

/// Runs kernel(in, out, n) over a whole array without the GIL, and adds up its faults.
template <typename Out, typename In, typename Kernel>
array<Out> map_array(const array<In>& in, faults& found, Kernel kernel)
{
    auto out = shaped_like<Out>(in);
    Out* to = out.mutable_data();
    found += without_gil([&] { return kernel(in.data(), to, size_t(in.size())); });
    return out;
}

/// What __reduce__ returns for an object that this call makes again.
py::tuple constructor_call(const py::object& type, const py::tuple& args, const py::dict& options);

/// As int32, without the silent rounding and wrapping of a cast.
array<int32_t> whole_numbers(const py::object& numbers);

/// An array call has no counters, so it reports what it clamped as a RuntimeWarning.
void warn_of_clamping(const faults& found, const char* what);

} // namespace gr::sumcomp::bindings
