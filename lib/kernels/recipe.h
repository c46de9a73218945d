#pragma once

#include "shapes.h"

#include <gnuradio/sumcomp/nomographic.h>

namespace gr::sumcomp::kernel {

/**
 * A nomographic function in numbers. With W the total weight of the nodes that are present,
 *
 *     phi_k(x) = weight_k * inner((x - centre) * slope)
 *     psi(g)   = offset + factor * outer((g - W * per_node) / (averaged ? W : 1))
 *
 * These methods work in double precision; levels.h runs the same on float32 streams.
 */
struct recipe {
    shape inner = shape::identity;
    double centre = 0, slope = 1;
    shape outer = shape::identity;
    double per_node = 0;
    bool averaged = false;
    double factor = 1, offset = 0;
    nomographic::mapping custom_phi, custom_psi;

    double low = 0, high = 0;
    double phi_min = 0, phi_max = 0;
    bool whole = false; ///< phi takes whole values only

    /// In place, without the weight.
    void phi(double* readings, size_t n) const;
    void psi(double* sums, size_t n, double total_weight) const;
    /// With a total weight for each sum.
    void psi(double* sums, const double* total_weights, size_t n) const;

    /// Levels for each unit of phi.
    double density(double num_levels) const;
    /// Readings to unrounded levels from 0, in place. Clamps; NaN stays NaN.
    faults to_levels(double* readings, size_t n, double num_levels, double weight) const;
    /// Sums of levels to results, in place, each with the number and weight of its nodes.
    void to_results(double* sums, const double* counts, const double* total_weights, size_t n,
                    double num_levels) const;
};

} // namespace gr::sumcomp::kernel
