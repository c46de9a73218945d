#include "gain_process.h"

#include "require.h"

#include <cmath>

namespace gr::sumcomp::kernel {
namespace {

/// Variances of what is constant and unknown. They need only be wide.
constexpr double constant_variance = 100, frequency_variance = (200 * M_PI) * (200 * M_PI),
                 drift_variance = frequency_variance;
constexpr double amplitude_walk = 1e-4; // nepers^2 in a second: amplifiers warm up
/// Of an observation's variance. It keeps the factorisation well conditioned.
constexpr double noise_floor = 1e-6;

/// The real part is the covariance of the amplitudes, and the imaginary part that of the phases.
std::complex<double> covariance(const gain_process& g, gain_process::point a, gain_process::point b)
{
    const double lag = std::abs(a.time - b.time), age_a = std::abs(a.time),
                 age_b = std::abs(b.time);
    const double product = a.time * b.time, sign = a.direction * b.direction;
    const double walked = (age_a + age_b - lag) / 2;
    const double cubes = lag * lag * lag - age_a * age_a * age_a - age_b * age_b * age_b;
    const double wandered = (cubes + 3 * product * (age_a + age_b)) / 12;

    // exp() is slow where it underflows, and e^-50 is as good as 0.
    const double turn = M_PI * g.doppler * lag, shared = sign < 0 ? 1 - g.independence : 1;
    const double room = (turn * turn < 50 ? std::exp(-turn * turn) * g.scatter / 2 * shared : 0) +
                        (a.segment == b.segment ? constant_variance : 0);
    const double steady = frequency_variance * product * (sign > 0 ? 2 : -1) +
                          (g.drifts ? drift_variance / 4 * sign * product * product : 0);
    return { room + (sign > 0 ? amplitude_walk * walked : 0),
             room + steady + sign * (g.walk * walked + g.wander * wandered) };
}

/// Amplitude and phase are independent, so these work on both parts apart. The complex
/// product and quotient would mix them, and have no place in this file.
std::complex<double> times(std::complex<double> a, std::complex<double> b)
{
    return { a.real() * b.real(), a.imag() * b.imag() };
}

std::complex<double> over(std::complex<double> a, std::complex<double> b)
{
    return { a.real() / b.real(), a.imag() / b.imag() };
}

std::complex<double> dot(const std::complex<double>* a, const std::complex<double>* b, size_t n)
{
    std::complex<double> total;
    for (size_t i = 0; i < n; ++i)
        total += times(a[i], b[i]);
    return total;
}

} // namespace

gain_process::fit gain_process::condition(const std::vector<point>& points,
                                          const std::vector<std::complex<double>>& values,
                                          const std::vector<double>& variances) const
{
    const size_t seen = values.size();
    require(variances.size() == seen && points.size() >= seen,
            "each value needs a point and a variance");
    // The Cholesky factor of the covariance, a row at a time. Times the whitened values before it,
    // a row gives what those predict for its point.
    std::vector<std::complex<double>> factor(points.size() * seen), whitened(seen);
    fit found{};
    for (size_t i = 0; i < points.size(); ++i) {
        std::complex<double>* row = factor.data() + i * seen;
        const size_t before = std::min(i, seen);
        for (size_t j = 0; j < before; ++j) {
            const auto* other = &factor[j * seen];
            row[j] = over(covariance(*this, points[i], points[j]) - dot(row, other, j), other[j]);
        }
        const auto predicted = dot(row, whitened.data(), before);
        if (i >= seen) {
            found.predictions.push_back(predicted);
            continue;
        }
        const auto left = covariance(*this, points[i], points[i]) - dot(row, row, i);
        const double noise = variances[i] + noise_floor;
        row[i] = { std::sqrt(std::max(left.real(), 0.0) + noise),
                   std::sqrt(std::max(left.imag(), 0.0) + noise) };
        whitened[i] = over(values[i] - predicted, row[i]);
        found.surprises.push_back(values[i] - predicted);
        found.deviations.push_back(row[i]);
        found.log_likelihood -=
            std::norm(whitened[i]) / 2 + std::log(row[i].real() * row[i].imag());
    }
    return found;
}

} // namespace gr::sumcomp::kernel
