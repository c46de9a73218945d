#pragma once

#include "basis.h"
#include "buffers.h"
#include "loops.h"

namespace gr::sumcomp::kernel {

/// The ring quantizer: finds the sum of num_nodes symbols that is nearest to each sample.
class detector
{
public:
    detector(const ring_code& code, int num_nodes);
    detector(const detector&) = delete;

    faults decode(const sample* samples, int32_t* sums, size_t n) const;
    faults quantize(const sample* samples, sample* points, size_t n) const;

private:
    template <typename Fast, typename Write>
    faults run(const sample* samples, size_t n, Fast fast, Write write) const;

    basis d_basis;
    sum_set d_sums;
    std::complex<double> d_origin, d_e1; // on air
    int64_t d_origin_value;
    std::vector<int32_t> d_row_first, d_row_last;
    lattice_params d_params;
};

} // namespace gr::sumcomp::kernel
