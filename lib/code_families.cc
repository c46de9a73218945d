#include <gnuradio/sumcomp/ring_code.h>

#include "kernels/require.h"

#include <cmath>
#include <numeric>

namespace gr::sumcomp {

using kernel::require;

namespace {

using points = std::vector<ring_code::point>;

constexpr int max_order = 1 << 16;

void check_order(int order)
{
    require(order >= 2 && order <= max_order, "order must be from 2 to ", max_order, ", not ",
            order);
}

points raster(int order, int width)
{
    points all;
    for (int value = 0; value < order; ++value)
        all.emplace_back(value % width, value / width);
    return all;
}

/// Each value owns a line of points. This takes from each line the point that is nearest to
/// one axis across them all, which crosses at `across` (0 to 1) between two points.
points hexagonal_strip(int order, int q1, int q2, double across)
{
    int mu1 = 0;
    while ((q1 * mu1 - 1) % q2 != 0)
        ++mu1;
    const int mu2 = (1 - q1 * mu1) / q2;
    const double length = q1 * q1 + q2 * q2 - q1 * q2; // squared, of the step (q2, -q1)
    const double drift = (mu1 * q2 - mu2 * q1 + 0.5 * (mu2 * q2 - mu1 * q1)) / length;
    points all;
    for (int c = 0; c < order; ++c) {
        const auto t = int64_t(std::floor(across - c * drift));
        all.emplace_back(int64_t{ c } * mu1 + t * q2, int64_t{ c } * mu2 - t * q1);
    }
    return all;
}

double hexagonal_energy(const points& all)
{
    double a_total = 0, b_total = 0, squares = 0;
    for (const auto& [a, b] : all) {
        a_total += a, b_total += b;
        squares += double(a) * a + double(a) * b + double(b) * b;
    }
    return squares -
           (a_total * a_total + a_total * b_total + b_total * b_total) / double(all.size());
}

} // namespace

ring_code::sptr qam(int order, double rho, ring_code::optional_complex shift,
                    ring_code::optional_complex scale)
{
    check_order(order);
    int width = int(std::lround(std::sqrt(order)));
    if (width * width != order)
        width = int(std::lround(std::sqrt(2 * order)));
    require(order >= 4 &&
                (width * width == order || (width * width == 2 * order && !(order & (order - 1)))),
            "the order of QAM must be a square or a power of two (4, 8, 16, 32, 64, ...), not ",
            order, "; pam and hexagonal take any order");
    return ring_code::make(1, width, rho, raster(order, width), shift, scale);
}

ring_code::sptr pam(int order, ring_code::optional_complex shift, ring_code::optional_complex scale)
{
    check_order(order);
    return ring_code::make(1, order, 1.0, raster(order, order), shift, scale);
}

ring_code::sptr hexagonal(int order, ring_code::optional_complex shift,
                          ring_code::optional_complex scale)
{
    check_order(order);
    // The strip is a rectangle, and a square one when its step has this squared length.
    const double ideal = order * std::sqrt(3) / 2, tolerance = 3 + 1.5 * std::sqrt(ideal);
    const int offsets = order <= 1024 ? 16 : 1, widest = int(std::sqrt(2 * ideal)) + 3;
    int best_q1 = 1, best_q2 = order;
    points best = raster(order, order);
    double least = hexagonal_energy(best);
    for (int q2 = 2; q2 <= widest; ++q2)
        for (int q1 = 1; 2 * q1 <= q2; ++q1) {
            if (std::gcd(q1, q2) != 1 || std::abs(q1 * q1 + q2 * q2 - q1 * q2 - ideal) > tolerance)
                continue;
            for (int i = 0; i < offsets; ++i) {
                // An irrational offset puts no point on the edge of the strip.
                points candidate = hexagonal_strip(order, q1, q2, (i + M_SQRT1_2) / offsets);
                if (const double energy = hexagonal_energy(candidate); energy < least * (1 - 1e-9))
                    least = energy, best = std::move(candidate), best_q1 = q1, best_q2 = q2;
            }
        }
    return ring_code::make(best_q1, best_q2, std::polar(1.0, -M_PI / 6), best, shift, scale);
}

} // namespace gr::sumcomp
