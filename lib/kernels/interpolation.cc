#include "interpolation.h"

#include <cmath>

namespace gr::sumcomp::kernel {

std::array<float, interpolation_taps> interpolator(double fraction)
{
    std::array<float, interpolation_taps> taps;
    const double sine = std::sin(M_PI * fraction) / M_PI;
    for (int tap = 0; tap < interpolation_taps; ++tap) {
        const int whole = tap - interpolation_centre;
        const double x = whole - fraction;
        const double window = (1 + std::cos(2 * M_PI * x / interpolation_taps)) / 2;
        const double sinc = std::abs(x) < 1e-9 ? 1 : (whole % 2 ? sine : -sine) / x;
        taps[tap] = float(sinc * window);
    }
    return taps;
}

void correlate(const sample* in, const float* taps, size_t num_taps, sample* out, size_t n)
{
    std::fill_n(out, n, sample());
    in_batches(n, [&](size_t first, size_t count) {
        float* to = floats(out + first);
        for (size_t tap = 0; tap < num_taps; ++tap) {
            const float* from = floats(in + first + tap);
            const float weight = taps[tap];
            for (size_t i = 0; i < 2 * count; ++i)
                to[i] += weight * from[i];
        }
    });
}

} // namespace gr::sumcomp::kernel
