#include "chain.h"

#include "kernels/loops.h"

#include <cmath>

namespace gr::sumcomp::virtual_usrp {

constexpr double drift_time = 30; // seconds for which a crystal keeps about its first drift

double uniform(uint64_t seed, uint64_t index)
{
    uint64_t x = seed + index * 0x9e3779b97f4a7c15; // the SplitMix64 generator
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return double((x ^ x >> 31) >> 11) * 0x1p-53;
}

double oscillator::drifted(double t) const
{
    // The integral of an error of drift * drift_time * sin(t / drift_time).
    return drift * drift_time * drift_time * (1 - std::cos(t / drift_time));
}

double oscillator::time(double tick) const
{
    const double elapsed = tick / sample_rate - fraction;
    return (elapsed - drifted(elapsed / (1 + error))) / (1 + error);
}

double oscillator::phase(double t) const
{
    // A walk that any process can work out for any time: a sum of random polygons, each twice as
    // long and sqrt(2) times as high as the last. Together they have about 4.7 times the variance
    // that one has over its own length.
    double total = turns + carrier * drifted(t), length = 0.001;
    for (uint64_t scale = 0; scale < 11; ++scale, length *= 2) {
        const double knot = std::floor(t / length), part = t / length - knot;
        const auto height = [&](double at) {
            return uniform(seed, uint64_t(int64_t(at)) * 16 + scale) - 0.5;
        };
        total += std::sqrt(12 * walk * length / 4.7) *
                 (height(knot) * (1 - part) + height(knot + 1) * part);
    }
    return total;
}

void gain_history::change(double t, sample gain)
{
    std::rotate(d_steps.begin(), d_steps.end() - 1, d_steps.end());
    d_steps.front() = { t, gain };
}

sample gain_history::at(double t) const
{
    return std::find_if(d_steps.begin(), d_steps.end() - 1, [t](step s) { return s.t <= t; })->gain;
}

void gain_history::apply(double start, double end, sample* samples, size_t n) const
{
    if (const sample gain = at(start); gain == at(end))
        return kernel::active_loops().scale(kernel::floats(samples), n, gain.real(), gain.imag());
    for (size_t i = 0; i < n; ++i)
        samples[i] *= at(start + (end - start) * double(i) / double(n));
}

} // namespace gr::sumcomp::virtual_usrp
