#pragma once

// What the emulated air does to a burst between two radios.

#include "buffers.h"

#include <gnuradio/fft/fft.h>

namespace gr::sumcomp::kernel {

/// A linear channel and a slowly changing fractional delay, by overlap-save. Not thread-safe.
class path_filter
{
public:
    static constexpr int fft_size = 1024;
    /// Samples on either side of a burst for its echoes and the tails of the interpolation.
    static constexpr int spill = 64;

    path_filter();

    /// `response` has fft_size bins. Sample m is delayed by spill + delay + stretch * m, so `out`
    /// takes n + 2 * spill samples.
    void apply(const sample* in, size_t n, const sample* response, double delay, double stretch,
               sample* out);

private:
    fft::fft_complex_fwd d_forward;
    fft::fft_complex_rev d_inverse;
};

/// Adds in * exp(log_gain) to total, with log_gain linear between points `step` samples apart.
/// The first point lies `offset` samples before the first sample.
void add_with_gain(const sample* in, size_t n, const std::complex<double>* log_gain, size_t step,
                   size_t offset, sample* total);

} // namespace gr::sumcomp::kernel
