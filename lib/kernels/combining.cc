// The max-min problem has many local maxima. So we climb a smoothed minimum from many starts, and
// after each stage sharpen the minimum, shorten the steps and keep the better half of the climbers.

#include "combining.h"

#include "random.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <vector>

namespace gr::sumcomp::kernel {
namespace {

// In the median for 16 nodes, a search ten times as long finds less than 0.1 dB more.
constexpr size_t starts_per_antenna = 8;
constexpr int stages = 6, steps_per_stage = 7;
constexpr double first_step = 0.5, step_shrinks_by = 0.91; // to 0.01, a loss of 0.0004 dB

using complex = std::complex<double>;
using vector = std::array<complex, max_antennas>; // zero beyond the antennas that there are

complex inner(const vector& a, const vector& b)
{
    complex total;
    for (int i = 0; i < max_antennas; ++i)
        total += std::conj(a[i]) * b[i];
    return total;
}

vector plus(vector a, complex factor, const vector& b)
{
    for (int i = 0; i < max_antennas; ++i)
        a[i] += factor * b[i];
    return a;
}

vector unit(const vector& a)
{
    const double norm = std::sqrt(inner(a, a).real());
    return norm > 0 ? plus({}, 1 / norm, a) : a;
}

struct climber {
    vector weights;
    double weakest = 0; // the least gain of any node
};

class landscape
{
public:
    landscape(const sample* covariances, size_t nodes, int antennas)
        : d_covariances(covariances), d_antennas(antennas), d_slopes(nodes), d_gains(nodes)
    {
    }

    /// The weakest node's gain. It keeps each node's gain and slope for uphill().
    double survey(const vector& weights)
    {
        const sample* entry = d_covariances;
        for (size_t k = 0; k < d_gains.size(); ++k) {
            vector slope{};
            for (int i = 0; i < d_antennas; ++i)
                for (int j = 0; j < d_antennas; ++j)
                    slope[i] += complex(*entry++) * weights[j];
            d_slopes[k] = slope;
            d_gains[k] = std::max(inner(weights, slope).real(), silence);
        }
        return *std::min_element(d_gains.begin(), d_gains.end());
    }

    /// Along the unit sphere. Each node pulls by (weakest / gain)^(2^stage), in decibels.
    vector uphill(const climber& at, int stage) const
    {
        vector slope{};
        for (size_t k = 0; k < d_gains.size(); ++k) {
            const double ratio = at.weakest / d_gains[k];
            double pull = ratio;
            for (int i = 0; i < stage; ++i)
                pull *= pull;
            slope = plus(slope, pull * ratio, d_slopes[k]);
        }
        return unit(plus(slope, -inner(at.weights, slope), at.weights));
    }

private:
    static constexpr double silence = std::numeric_limits<float>::min();

    const sample* d_covariances;
    int d_antennas;
    std::vector<vector> d_slopes;
    std::vector<double> d_gains;
};

std::vector<climber> first_climbers(const sample* current, int antennas)
{
    std::vector<climber> climbers(starts_per_antenna * antennas);
    std::vector<sample> draws(climbers.size() * antennas);
    generic_loops.add_noise(stream_key(0, 0), 0, 1, floats(draws.data()), draws.size());
    std::copy_n(current, antennas, draws.begin());
    for (size_t c = 0; c < climbers.size(); ++c) {
        std::copy_n(&draws[c * antennas], antennas, climbers[c].weights.begin());
        climbers[c].weights = unit(climbers[c].weights);
    }
    return climbers;
}

} // namespace

void improve_weights(const sample* covariances, size_t nodes, int antennas, sample* weights)
{
    landscape land(covariances, nodes, antennas);
    std::vector<climber> climbers = first_climbers(weights, antennas);
    climber best = climbers.front();
    for (int stage = 0; stage < stages; ++stage) {
        for (climber& each : climbers) {
            double step = first_step * std::pow(step_shrinks_by, stage * steps_per_stage);
            for (int i = 0; i < steps_per_stage; ++i, step *= step_shrinks_by) {
                each.weakest = land.survey(each.weights);
                if (each.weakest > best.weakest)
                    best = each;
                each.weights = unit(plus(each.weights, step, land.uphill(each, stage)));
            }
        }
        std::stable_sort(climbers.begin(), climbers.end(),
                         [](const climber& a, const climber& b) { return a.weakest > b.weakest; });
        climbers.resize((climbers.size() + 1) / 2);
    }
    std::transform(best.weights.begin(), best.weights.begin() + antennas, weights,
                   [](complex weight) { return sample(weight); });
}

} // namespace gr::sumcomp::kernel
