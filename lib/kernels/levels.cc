#include "levels.h"

#include "buffers.h"

#include <cmath>

namespace gr::sumcomp::kernel {

level_maker::level_maker(const nomographic& function, const ring_code& code,
                         std::optional<int> node)
    : d_recipe(function.recipe()), d_num_levels(code.num_levels())
{
    const recipe& r = d_recipe;
    const double weight = function.weight(node);
    // A straight phi takes its origin off first, where no digits are lost.
    const bool straight = r.inner == shape::identity;
    const double centre = straight ? r.low : r.centre;

    level_params& p = d_params;
    p.curve = r.inner;
    p.low = float(r.low), p.high = float(r.high);
    p.centre = float(centre), p.slope = float(r.slope);
    p.centre_rest = r.inner == shape::step ? 0 : float(centre - p.centre); // a tie stays a tie
    p.origin = straight ? 0 : float(r.phi_min);
    p.gain = float(weight * r.density(d_num_levels));
    p.top = float(d_num_levels - 1);
    p.first = code.values().front();
}

faults level_maker::operator()(const float* readings, int32_t* values, size_t n) const
{
    if (d_recipe.inner != shape::custom)
        return active_loops().to_levels(d_params, readings, values, n);

    std::vector<double> levels(readings, readings + n);
    const faults found = d_recipe.to_levels(levels.data(), n, d_num_levels, 1);
    for (size_t i = 0; i < n; ++i)
        values[i] =
            std::isnan(levels[i]) ? INVALID : d_params.first + int32_t(std::lrint(levels[i]));
    return found;
}

result_maker::result_maker(const nomographic& function, const ring_code& code, int num_nodes)
    : d_recipe(function.recipe()), d_num_levels(code.num_levels()), d_num_nodes(num_nodes)
{
    code.check_nodes(num_nodes);
    const recipe& r = d_recipe;
    const double weight = function.total_weight(num_nodes), density = r.density(d_num_levels);

    result_params& p = d_params;
    p.curve = r.outer;
    p.least = num_nodes * code.values().front(), p.greatest = num_nodes * code.values().back();
    // Counting from the sum at which the curve's argument is nearest 0 avoids cancellation.
    const double below_least = (num_nodes * r.phi_min - weight * r.per_node) * density;
    const double steps = std::clamp(std::round(-below_least), 0.0, double(p.greatest) - p.least);
    p.pivot = int32_t(p.least + steps);
    p.rest = float(below_least + steps);
    p.divisor = float(density * (r.averaged ? weight : 1));
    p.factor = float(r.factor), p.offset = float(r.offset);
    // Whole results must be exact, and float32 stops counting at 2^24.
    const double largest = std::abs(below_least) + double(p.greatest) - p.least;
    d_in_double = r.outer == shape::custom || (r.whole && largest > 1 << 24);
    d_weight = weight;
}

faults result_maker::operator()(const int32_t* sums, float* results, size_t n) const
{
    if (!d_in_double)
        return active_loops().to_results(d_params, sums, results, n);

    faults found;
    std::vector<double> totals(n, not_a_number);
    for (size_t i = 0; i < n; ++i)
        if (sums[i] != INVALID) {
            const int32_t inside = std::clamp(sums[i], d_params.least, d_params.greatest);
            found.clamped += inside != sums[i];
            totals[i] = inside - d_params.least;
        }
    const std::vector<double> counts(n, d_num_nodes), weights(n, d_weight);
    d_recipe.to_results(totals.data(), counts.data(), weights.data(), n, d_num_levels);
    for (size_t i = 0; i < n; ++i) {
        results[i] = float(totals[i]);
        found.invalid += std::isnan(totals[i]);
    }
    return found;
}

} // namespace gr::sumcomp::kernel
