#pragma once

#include <algorithm>
#include <complex>
#include <limits>

namespace gr::sumcomp::kernel {

using sample = std::complex<float>;

inline constexpr float not_a_number = std::numeric_limits<float>::quiet_NaN();

inline float* floats(sample* samples) { return reinterpret_cast<float*>(samples); }
inline const float* floats(const sample* samples)
{
    return reinterpret_cast<const float*>(samples);
}

/// Items in a scratch buffer that lives on the stack and stays in the first-level cache.
inline constexpr size_t batch_size = 1024;

/// Calls body(first, count) over n items, at most `size` at a time.
template <typename Body>
void in_batches(size_t n, Body body, size_t size = batch_size)
{
    for (size_t first = 0; first < n; first += size)
        body(first, std::min(size, n - first));
}

} // namespace gr::sumcomp::kernel
