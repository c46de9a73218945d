#include "front_end.h"

#include <cmath>

namespace gr::sumcomp::kernel {
namespace {

/// To the nearest of a converter's steps. NaN becomes the lowest.
void quantize(sample* samples, size_t n, float steps, float lowest, float highest)
{
    constexpr float rounder = 0x1.8p23f; // a float this large has no fraction
    float* x = floats(samples);
    for (size_t i = 0; i < 2 * n; ++i) {
        const float scaled = x[i] * steps;
        const float above = scaled > lowest ? scaled : lowest;
        x[i] = (((above < highest ? above : highest) + rounder) - rounder) * (1 / steps);
    }
}

void add_image(sample* samples, size_t n, sample image, sample offset)
{
    float* x = floats(samples);
    for (size_t i = 0; i < 2 * n; i += 2) {
        const float re = x[i], im = x[i + 1];
        x[i] = re + image.real() * re + image.imag() * im + offset.real();
        x[i + 1] = im + image.imag() * re - image.real() * im + offset.imag();
    }
}

} // namespace

void transmit_chain::apply(sample* samples, size_t n, size_t first) const
{
    quantize(samples, n, 2047, -2047, 2047);
    add_image(samples, n, image, leak);
    if (saturation > 0) {
        float* x = floats(samples);
        const float per_power = 1 / (saturation * saturation);
        for (size_t i = 0; i < 2 * n; i += 2) {
            const float drive = (x[i] * x[i] + x[i + 1] * x[i + 1]) * per_power;
            const float gain = 1 / std::sqrt(std::sqrt(1 + drive * drive));
            x[i] *= gain, x[i + 1] *= gain;
        }
    }
    const auto settled = size_t(settling == 0 ? 0 : 12 * settling_time); // to a part in 10^5
    for (size_t i = first; i < std::min(first + n, settled); ++i)
        samples[i - first] *= std::polar(1.0f, settling * std::exp(-float(i) / settling_time));
}

void receive_chain::apply(sample* samples, size_t n)
{
    add_image(samples, n, image, dc_offset);
    if (dc_removal_time > 0) {
        const float share = 1 / dc_removal_time;
        sample running = mean;
        for (size_t i = 0; i < n; ++i) {
            const sample in = samples[i];
            samples[i] = in - running;
            running = running * (1 - share) + in * share;
        }
        mean = running;
    }
    quantize(samples, n, 2048, -2048, 2047);
}

} // namespace gr::sumcomp::kernel
