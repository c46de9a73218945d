#include "recipe.h"

#include <algorithm>
#include <cmath>

namespace gr::sumcomp::kernel {
namespace {

struct double_math {
    static double log(double x) { return std::log(x); }
    static double exp(double x) { return std::exp(x); }
    static double sqrt(double x) { return std::sqrt(x); }
};

/// x becomes offset + factor * curve((x - centre) / divisor), and NaN stays.
void apply(shape s, double* x, size_t n, double centre, double divisor, double factor,
           double offset)
{
    if (s == shape::identity && centre == 0 && divisor == 1 && factor == 1 && offset == 0)
        return;
    with_shape(s, [=](auto constant) {
        for (size_t i = 0; i < n; ++i)
            if (!std::isnan(x[i]))
                x[i] = offset + factor * curve<decltype(constant)::value, double_math>(
                                             (x[i] - centre) / divisor);
    });
}

void apply_custom(const nomographic::mapping& mapping, double* x, size_t n)
{
    const std::vector<double> given(x, x + n);
    mapping(x, n);
    for (size_t i = 0; i < n; ++i)
        if (std::isnan(given[i]))
            x[i] = given[i];
}

} // namespace

void recipe::phi(double* readings, size_t n) const
{
    if (inner == shape::custom)
        apply_custom(custom_phi, readings, n);
    else
        apply(inner, readings, n, centre, 1 / slope, 1, 0);
}

void recipe::psi(double* sums, size_t n, double total_weight) const
{
    if (outer == shape::custom)
        apply_custom(custom_psi, sums, n);
    else
        apply(outer, sums, n, total_weight * per_node, averaged ? total_weight : 1, factor, offset);
}

void recipe::psi(double* sums, const double* total_weights, size_t n) const
{
    for (size_t first = 0, end = 0; first < n; first = end) {
        while (++end < n && total_weights[end] == total_weights[first])
            continue;
        psi(sums + first, end - first, total_weights[first]);
    }
}

double recipe::density(double num_levels) const
{
    const double finest = (num_levels - 1) / (phi_max - phi_min);
    return whole && finest >= 1 ? std::floor(finest) : finest;
}

faults recipe::to_levels(double* readings, size_t n, double num_levels, double weight) const
{
    faults found;
    for (size_t i = 0; i < n; ++i) {
        found.clamped += readings[i] < low || readings[i] > high;
        readings[i] = std::clamp(readings[i], low, high);
    }
    phi(readings, n);
    const double gain = density(num_levels);
    for (size_t i = 0; i < n; ++i) {
        const double level = (weight * readings[i] - phi_min) * gain;
        found.invalid += std::isnan(level);
        // Only a custom phi, between the readings at which it was tried, can get this far out.
        found.clamped += level < -0.5 || level > num_levels - 0.5;
        readings[i] = std::clamp(level, 0.0, num_levels - 1);
    }
    return found;
}

void recipe::to_results(double* sums, const double* counts, const double* total_weights, size_t n,
                        double num_levels) const
{
    const double gain = density(num_levels);
    for (size_t i = 0; i < n; ++i)
        sums[i] = sums[i] / gain + counts[i] * phi_min;
    psi(sums, total_weights, n);
}

} // namespace gr::sumcomp::kernel
