#include <gnuradio/sumcomp/nomographic.h>

#include "kernels/buffers.h"
#include "kernels/levels.h"
#include "kernels/require.h"

#include <cmath>
#include <numeric>

namespace gr::sumcomp {

using kernel::require;
using kernel::shape;

namespace {

std::vector<double> evenly(double low, double high, int intervals)
{
    std::vector<double> x;
    for (int i = 0; i < intervals; ++i)
        x.push_back(low + (high - low) * i / intervals);
    x.push_back(high);
    return x;
}

void choose_curves(kernel::recipe& r, const std::string& name, const nomographic::options& o)
{
    const auto require_positive = [&] {
        require(r.low >= 1e-15, name,
                " needs readings above 0, so low must be at least 1e-15, not ", r.low);
    };
    if (name == "sum" || name == "mean") {
        r.averaged = name == "mean";
        r.whole = o.integers;
    } else if (name == "weighted_mean") {
        r.centre = r.offset = r.low;
        r.averaged = true;
        r.whole = o.integers && std::all_of(o.weights.begin(), o.weights.end(),
                                            [](double w) { return w == std::round(w); });
    } else if (name == "product" || name == "geometric_mean") {
        require_positive();
        r.inner = shape::log, r.outer = shape::exp;
        r.averaged = name == "geometric_mean";
    } else if (name == "harmonic_mean") {
        require_positive();
        r.inner = r.outer = shape::reciprocal;
        r.averaged = true;
    } else if (name == "square_sum" || name == "euclidean_norm") {
        r.inner = shape::square;
        r.outer = name == "square_sum" ? shape::identity : shape::root;
        r.whole = o.integers;
    } else if (name == "soft_max" || name == "soft_min") {
        const double sharpness = *o.sharpness, sharpest = 80 / (r.high - r.low);
        require(sharpness >= sharpest / 8000 && sharpness <= sharpest,
                "for this range, sharpness must be from ", sharpest / 8000, " to ", sharpest,
                ", not ", sharpness);
        r.inner = shape::exp, r.outer = shape::log;
        r.centre = r.offset = name == "soft_max" ? r.high : r.low;
        r.slope = name == "soft_max" ? sharpness : -sharpness;
        r.factor = 1 / r.slope;
    } else if (name == "majority") {
        r.inner = shape::step, r.outer = shape::sign;
        r.centre = r.offset = (r.low + r.high) / 2;
        r.per_node = 0.5;
        r.factor = (r.high - r.low) / 2;
    } else {
        r.inner = r.outer = shape::custom;
        r.custom_phi = o.phi, r.custom_psi = o.psi;
    }
}

void find_phi_range(kernel::recipe& r, const nomographic::options& o)
{
    // A built-in phi has its extremes at the ends or at 0.
    std::vector<double> x{ r.low, r.high, std::clamp(0.0, r.low, r.high) };
    const bool each_integer = o.integers && r.high - r.low <= 1 << 16;
    if (r.inner == shape::custom)
        x = evenly(r.low, r.high, each_integer ? int(r.high - r.low) : 1 << 16);
    r.phi(x.data(), x.size());
    require(std::all_of(x.begin(), x.end(), [](double y) { return std::isfinite(y); }),
            "phi must give a finite number for every reading from ", r.low, " to ", r.high);
    r.phi_min = *std::min_element(x.begin(), x.end());
    r.phi_max = *std::max_element(x.begin(), x.end());
    if (!o.weights.empty())
        r.phi_max *= *std::max_element(o.weights.begin(), o.weights.end());
    if (r.inner == shape::custom)
        r.whole = each_integer &&
                  std::all_of(x.begin(), x.end(), [](double y) { return y == std::round(y); });
    require(r.phi_max - r.phi_min >= 1e-30, "phi hardly changes from ", r.low, " to ", r.high,
            "; widen the range or use a smaller unit");
}

} // namespace

const std::vector<std::string>& nomographic::names()
{
    static const std::vector<std::string> all{ "sum",        "mean",           "weighted_mean",
                                               "product",    "geometric_mean", "harmonic_mean",
                                               "square_sum", "euclidean_norm", "soft_max",
                                               "soft_min",   "majority",       "custom" };
    return all;
}

nomographic::sptr nomographic::make(const std::string& name, double low, double high)
{
    return make(name, low, high, options());
}

nomographic::sptr nomographic::make(const std::string& name, double low, double high,
                                    options settings)
{
    return sptr(new nomographic(name, low, high, std::move(settings)));
}

nomographic::~nomographic() = default;

nomographic::nomographic(const std::string& name, double low, double high, options settings)
    : d_name(name), d_low(low), d_high(high), d_settings(std::move(settings))
{
    options& o = d_settings;
    std::string known;
    for (const std::string& each : names())
        known += (known.empty() ? "" : ", ") + each;
    require(std::count(names().begin(), names().end(), name), "there is no function '", name,
            "'; choose from ", known);
    require(low < high && low >= -1e18 && high <= 1e18,
            "low must be less than high, and both within +-1e18, not ", low, " and ", high);
    require(!o.integers || (low == std::round(low) && high == std::round(high)),
            "integers needs a whole low and high, not ", low, " and ", high);
    require((name == "weighted_mean") == !o.weights.empty(),
            "weighted_mean needs weights, one for each node, and no other function takes them");
    for (const double w : o.weights)
        require(w >= 0 && w <= 1e12, "a weight must be from 0 to 1e12, not ", w);
    require(o.weights.empty() || total_weight(int(o.weights.size())) > 0,
            "at least one weight must be above 0");
    require(name == "custom" ? o.phi && o.psi : !o.phi && !o.psi,
            "custom needs both phi and psi, and no other function takes them");
    if (name == "soft_max" || name == "soft_min")
        o.sharpness = o.sharpness.value_or(5 / (high - low));
    else
        require(!o.sharpness, "only soft_max and soft_min take a sharpness");

    kernel::recipe r;
    r.low = low, r.high = high;
    choose_curves(r, name, o);
    find_phi_range(r, o);
    d_recipe = std::make_unique<kernel::recipe>(std::move(r));
}

double nomographic::weight(std::optional<int> node) const
{
    const auto& weights = d_settings.weights;
    require(node.value_or(0) >= 0, "node must be 0 or more, not ", node.value_or(0));
    if (weights.empty())
        return 1;
    require(node && size_t(*node) < weights.size(),
            "weighted_mean has a phi for each node; give node, from 0 to ", weights.size() - 1);
    return weights[*node];
}

double nomographic::total_weight(int num_nodes) const
{
    const auto& weights = d_settings.weights;
    require(num_nodes >= 1, "num_nodes must be at least 1, not ", num_nodes);
    require(weights.empty() || weights.size() == size_t(num_nodes), "there are ", weights.size(),
            " weights for ", num_nodes, " nodes; give one for each");
    return weights.empty() ? num_nodes : std::accumulate(weights.begin(), weights.end(), 0.0);
}

double nomographic::step(double num_levels) const
{
    require(num_levels >= 2, "there must be at least 2 levels, not ", num_levels);
    return 1 / d_recipe->density(num_levels);
}

double nomographic::error_bound(const ring_code& code, int num_nodes) const
{
    int widest_gap = 1;
    for (int i = 1; i < code.order(); ++i)
        widest_gap = std::max(widest_gap, code.values()[i] - code.values()[i - 1]);
    return error_bound(code.num_levels(), num_nodes, 0.5 + widest_gap / 2);
}

double nomographic::error_bound(double num_levels, int num_nodes, double levels_off) const
{
    const double weight = total_weight(num_nodes),
                 shift = num_nodes * levels_off * step(num_levels);
    if (d_name == "majority") // votes are sent as the least and the greatest value
        return 0;
    // A built-in psi is convex or concave, so its worst case is at an end of this grid.
    const double least = num_nodes * d_recipe->phi_min, greatest = num_nodes * d_recipe->phi_max;
    const auto sums = evenly(least, greatest, 4096);
    auto exact = sums;
    d_recipe->psi(exact.data(), exact.size(), weight);
    double worst = 0;
    for (const double by : { -shift, shift }) {
        auto moved = sums;
        for (double& g : moved)
            g = std::max(g + by, least);
        d_recipe->psi(moved.data(), moved.size(), weight);
        for (size_t i = 0; i < sums.size(); ++i)
            worst =
                std::isinf(exact[i]) ? INFINITY : std::fmax(worst, std::abs(moved[i] - exact[i]));
    }
    return worst;
}

void nomographic::evaluate(const double* readings, double* results, size_t rows,
                           int num_nodes) const
{
    total_weight(num_nodes);
    const auto& weights = d_settings.weights;
    std::vector<double> phi, present;
    const auto batch = [&](size_t first, size_t count) {
        const double* x = readings + first * num_nodes;
        phi.assign(x, x + count * num_nodes);
        d_recipe->phi(phi.data(), phi.size());
        present.assign(count, 0);
        for (size_t row = 0, i = 0; row < count; ++row) {
            double total = 0, weight = 0;
            for (int k = 0; k < num_nodes; ++k, ++i)
                if (!std::isnan(x[i])) {
                    const double w = weights.empty() ? 1 : weights[k];
                    total += w * phi[i], weight += w;
                }
            results[first + row] = weight > 0 ? total : NAN;
            present[row] = weight;
        }
        d_recipe->psi(results + first, present.data(), count);
    };
    kernel::in_batches(rows, batch, 1 + 4 * kernel::batch_size / num_nodes);
}

faults nomographic::preprocess(const float* readings, int32_t* values, size_t n,
                               const ring_code& code, std::optional<int> node) const
{
    return kernel::level_maker(*this, code, node)(readings, values, n);
}

faults nomographic::postprocess(const int32_t* sums, float* results, size_t n,
                                const ring_code& code, int num_nodes) const
{
    return kernel::result_maker(*this, code, num_nodes)(sums, results, n);
}

} // namespace gr::sumcomp
