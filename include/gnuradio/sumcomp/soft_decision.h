#pragma once

#include <gnuradio/sumcomp/ring_code.h>

namespace gr::sumcomp {

/// What a receiver must know to give the posterior mean in place of the nearest sum.
struct soft_decision {
    double snr_db;
    /// The probability of each summed lattice point, row after row: entry (row, column)
    /// is that of the point (corner.first + column, corner.second + row).
    std::vector<double> probabilities;
    int columns;
    ring_code::point corner;
};

} // namespace gr::sumcomp
