#include "interpolation.h"

#include "loops.h"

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
    active_loops().correlate(floats(in), taps, num_taps, floats(out), n);
}

} // namespace gr::sumcomp::kernel
