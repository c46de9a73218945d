#pragma once

// Samples between the samples, by a sinc under a Hann window.

#include "buffers.h"

#include <array>

namespace gr::sumcomp::kernel {

/// With so many, the error is below -60 dB on the link's carriers.
inline constexpr int interpolation_taps = 24;
/// The tap that alone is not 0 when the fraction is.
inline constexpr int interpolation_centre = interpolation_taps / 2 - 1;

/// The filter that gives the signal at interpolation_centre + fraction, for a fraction from 0 to 1.
std::array<float, interpolation_taps> interpolator(double fraction);

/// out[i] = the sum over t of taps[t] * in[i + t]. It reads n + num_taps - 1 samples.
void correlate(const sample* in, const float* taps, size_t num_taps, sample* out, size_t n);

} // namespace gr::sumcomp::kernel
