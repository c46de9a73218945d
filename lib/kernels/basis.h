#pragma once

#include "sum_set.h"

#include <gnuradio/sumcomp/ring_code.h>

namespace gr::sumcomp::kernel {

/// A reduced basis of the lattice that the differences of a code's points generate.
struct basis {
    explicit basis(const ring_code& code);

    std::complex<double> e1, e2; ///< in the plane, before the scale; e1 is a shortest vector
    int64_t value1, value2;      ///< what a step along each adds to the value
    std::vector<cell> points;    ///< the code's points, from its first

    std::complex<double> tau() const { return e2 / e1; }
};

} // namespace gr::sumcomp::kernel
