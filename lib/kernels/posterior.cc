#include "posterior.h"

#include "channel.h"
#include "require.h"

#include <cmath>

namespace gr::sumcomp::kernel {

posterior::posterior(const ring_code& code, int num_nodes, const soft_decision& soft,
                     const result_maker& results)
    : d_scale(code.scale()),
      d_corner(code.place(soft.corner) + double(num_nodes) * code.shift()),
      d_row_step(code.place({ 0, 1 })),
      d_sigma(noise_sigma(soft.snr_db, code.energy()) / std::abs(code.scale())),
      d_columns(soft.columns),
      d_prior(soft.probabilities)
{
    require(d_columns > 0 && !d_prior.empty() && d_prior.size() % d_columns == 0,
            "the probabilities must fill whole rows of ", d_columns, " columns");
    d_rows = int(d_prior.size() / d_columns);

    std::vector<int32_t> sums(d_columns);
    std::vector<float> outputs(d_columns);
    for (int row = 0; row < d_rows; ++row) {
        for (int column = 0; column < d_columns; ++column)
            sums[column] = int32_t(code.q1() * (int64_t{ soft.corner.first } + column) +
                                   code.q2() * (int64_t{ soft.corner.second } + row));
        results(sums.data(), outputs.data(), sums.size());
        for (const float output : outputs) {
            const double p = d_prior[d_weighted_results.size()];
            require(p >= 0 && std::isfinite(p), "a probability cannot be ", p);
            d_weighted_results.push_back(p > 0 ? p * output : 0);
        }
    }
}

void posterior::refine(const sample* samples, float* results, size_t n) const
{
    if (d_sigma == 0)
        return;
    const double reach = 7 * d_sigma, decay = -0.5 / (d_sigma * d_sigma);
    const auto window = [](double centre, double radius, int size) {
        return std::pair(int(std::clamp(std::ceil(centre - radius), 0.0, double(size))),
                         int(std::clamp(std::floor(centre + radius) + 1, 0.0, double(size))));
    };
    std::vector<double> along(d_columns);
    for (size_t i = 0; i < n; ++i) {
        if (std::isnan(results[i]))
            continue;
        const auto y = std::complex<double>(samples[i]) / d_scale - d_corner;
        const double height = d_row_step.imag();
        const auto [bottom, top] = window(y.imag() / height, reach / std::abs(height), d_rows);
        double mass = 0, moment = 0;
        for (int row = bottom; row < top; ++row) {
            const auto off = y - double(row) * d_row_step;
            const auto [left, right] = window(off.real(), reach, d_columns);
            if (row == bottom || d_row_step.real() != 0) // upright rows share their weights
                for (int a = left; a < right; ++a)
                    along[a] = std::exp(decay * (off.real() - a) * (off.real() - a));
            double row_mass = 0, row_moment = 0;
            for (int a = left; a < right; ++a) {
                row_mass += along[a] * d_prior[size_t(row) * d_columns + a];
                row_moment += along[a] * d_weighted_results[size_t(row) * d_columns + a];
            }
            const double across = std::exp(decay * off.imag() * off.imag());
            mass += across * row_mass;
            moment += across * row_moment;
        }
        if (mass > 0)
            results[i] = float(moment / mass);
    }
}

} // namespace gr::sumcomp::kernel
