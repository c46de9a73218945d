#pragma once

#include "buffers.h"
#include "levels.h"

#include <gnuradio/sumcomp/soft_decision.h>

namespace gr::sumcomp::kernel {

/// The mean of the function's result given a sample: the estimate of least squared error.
class posterior
{
public:
    posterior(const ring_code& code, int num_nodes, const soft_decision& soft,
              const result_maker& results);

    /// Replaces hard results. One stays where no likely sum is within reach of the sample.
    void refine(const sample* samples, float* results, size_t n) const;

private:
    std::complex<double> d_scale, d_corner, d_row_step; // the last two before the scale
    double d_sigma;                                     // for each real dimension, likewise
    int d_columns, d_rows;
    std::vector<double> d_prior, d_weighted_results;
};

} // namespace gr::sumcomp::kernel
