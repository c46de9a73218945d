#include "sum_set.h"

#include "require.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <tuple>

namespace gr::sumcomp::kernel {
namespace {

using complex = std::complex<double>;

constexpr double infinity = std::numeric_limits<double>::infinity();
// Hull edges cross rows at fractions with small denominators, so this decides them exactly.
constexpr double slack = 1e-7;
// The search for seeds stops here: within about a second and 50 MB.
constexpr double max_work = 2e9, max_cells = 1.6e7, seed_cost = 1e4;

int64_t turn(cell a, cell b, cell c)
{
    return (b.u - a.u) * (c.v - a.v) - (b.v - a.v) * (c.u - a.u);
}

double dot(complex a, complex b) { return a.real() * b.real() + a.imag() * b.imag(); }

std::vector<cell> convex_hull(std::vector<cell> points)
{
    std::sort(points.begin(), points.end(),
              [](cell a, cell b) { return std::tie(a.v, a.u) < std::tie(b.v, b.u); });
    std::vector<cell> hull;
    for (int side = 0; side < 2; ++side) {
        const size_t kept = hull.size();
        for (cell p : points) {
            while (hull.size() >= kept + 2 && turn(hull[hull.size() - 2], hull.back(), p) <= 0)
                hull.pop_back();
            hull.push_back(p);
        }
        hull.pop_back();
        std::reverse(points.begin(), points.end());
    }
    return hull;
}

/// The sums of k points, listed on the bounding box.
struct bitmap {
    cell corner;
    int64_t width, height;
    std::vector<uint8_t> cells;

    bool has(int64_t u, int64_t v) const
    {
        u -= corner.u, v -= corner.v;
        return u >= 0 && u < width && v >= 0 && v < height && cells[v * width + u];
    }

    bitmap plus(const std::vector<cell>& points, cell least, cell extent) const
    {
        bitmap next{
            { corner.u + least.u, corner.v + least.v }, width + extent.u, height + extent.v, {}
        };
        next.cells.resize(next.width * next.height);
        for (int64_t row = 0; row < height; ++row) {
            const uint8_t* from = &cells[row * width];
            for (cell p : points) {
                uint8_t* to = &next.cells[(row + p.v - least.v) * next.width + p.u - least.u];
                std::transform(from, from + width, to, to, std::bit_or<uint8_t>());
            }
        }
        return next;
    }
};

} // namespace

template <typename T>
std::array<T, 3> sum_set::triangle::weigh(T u, T v, int64_t k) const
{
    std::array<T, 3> w;
    for (int i = 0; i < 3; ++i) {
        const cell a = corners[(i + 1) % 3], b = corners[(i + 2) % 3];
        w[i] = T(b.u - a.u) * (v - T(k * a.v)) - T(b.v - a.v) * (u - T(k * a.u));
    }
    return w;
}

sum_set::weights sum_set::triangle::class_of(const weights& w) const
{
    return { w[0] % area, w[1] % area, w[2] % area };
}

sum_set::sum_set(std::vector<cell> points, int num_nodes, complex tau)
    : d_nodes(num_nodes), d_tau(tau), d_hull(convex_hull(points))
{
    // A line gets a third corner off it, which no sum then uses.
    auto corners = d_hull;
    if (corners.size() == 2)
        corners.push_back({ corners[0].u, corners[0].v + 1 });
    for (size_t i = 2; i < corners.size(); ++i)
        d_triangles.push_back({ { corners[0], corners[i - 1], corners[i] },
                                turn(corners[0], corners[i - 1], corners[i]),
                                {} });

    const int64_t bottom = d_hull[0].v;
    const int64_t top =
        std::max_element(d_hull.begin(), d_hull.end(), [](cell a, cell b) { return a.v < b.v; })->v;
    const auto row = [this](int64_t v, int64_t k) {
        const auto [left, right] = span(double(v), k);
        return std::pair(int32_t(std::ceil(left - slack)), int32_t(std::floor(right + slack)));
    };
    size_t capacity = 0;
    for (int64_t v = bottom; v <= top; ++v)
        capacity += row(v, 1).second - row(v, 1).first + 1;
    d_solid = capacity == points.size();

    d_first_row = d_nodes * bottom;
    for (int64_t v = d_first_row; v <= d_nodes * top; ++v) {
        const auto [first, last] = row(v, d_nodes);
        d_row_first.push_back(first);
        d_row_last.push_back(last);
    }
    if (!d_solid)
        find_seeds(points);
}

/// Where the line at height v enters and leaves k times the hull.
std::pair<double, double> sum_set::span(double v, int64_t k) const
{
    double left = infinity, right = -infinity;
    cell a = d_hull.back();
    for (cell b : d_hull) {
        if (double(k * std::min(a.v, b.v)) <= v && v <= double(k * std::max(a.v, b.v))) {
            const double u = a.v == b.v
                                 ? double(k * a.u)
                                 : double(k * a.u) + (v - double(k * a.v)) * double(b.u - a.u) /
                                                         double(b.v - a.v);
            left = std::min(left, u);
            right = std::max(right, u);
        }
        a = b;
    }
    return { left, right };
}

// A seed of a triangle is a sum inside it from which no corner can be taken without leaving
// it. So each corner either has a weight below 1, or comes off neither the seed nor any part of
// it. By the Steinitz lemma the seed's terms have an order in which every partial sum stays
// within two widths of the set from its share of the whole. Once no sum of k points could be
// such a part, there is no seed of more than k.
void sum_set::find_seeds(const std::vector<cell>& points)
{
    cell least = points[0], most = points[0];
    std::vector<std::pair<triangle*, weights>> open; // with the margin on each weight
    for (cell p : points) {
        least = { std::min(least.u, p.u), std::min(least.v, p.v) };
        most = { std::max(most.u, p.u), std::max(most.v, p.v) };
    }
    for (triangle& t : d_triangles) {
        weights low{}, high{};
        for (cell p : d_hull)
            for (int i = 0; i < 3; ++i) {
                low[i] = std::min(low[i], t.weigh(p.u, p.v, 1)[i]);
                high[i] = std::max(high[i], t.weigh(p.u, p.v, 1)[i]);
            }
        open.push_back(
            { &t, { 2 * (high[0] - low[0]), 2 * (high[1] - low[1]), 2 * (high[2] - low[2]) } });
        t.seeds[{}].push_back({});
    }

    const cell extent{ most.u - least.u, most.v - least.v };
    bitmap before{ { 0, 0 }, 1, 1, { 1 } };
    double work = 0;
    for (int64_t k = 1; k <= d_nodes && !open.empty(); ++k) {
        const double cells = double(before.width + extent.u) * double(before.height + extent.v);
        work += double(before.cells.size() * points.size()) / 4 + 8 * cells * double(open.size());
        require(work <= max_work && cells <= max_cells,
                "this constellation is too sparse to decode for more than ", k - 1,
                " nodes; use fewer nodes, or points with smaller gaps between them");
        bitmap now = before.plus(points, least, extent);

        const auto exhausted = [&](const std::pair<triangle*, weights>& entry) {
            triangle* const t = entry.first;
            const weights& margin = entry.second;
            bool any = k < 3;
            for (int64_t v = now.corner.v; v < now.corner.v + now.height; ++v)
                for (int64_t u = now.corner.u; u < now.corner.u + now.width; ++u) {
                    if (!now.has(u, v))
                        continue;
                    const auto& c = t->corners;
                    const auto stuck = [&](int i) { return !before.has(u - c[i].u, v - c[i].v); };
                    const weights w = t->weigh(u, v, k);
                    if (w[0] < -margin[0] || w[1] < -margin[1] || w[2] < -margin[2])
                        continue;
                    const auto light = [&](int i) { return w[i] < t->area + margin[i]; };
                    const auto close = [&](int i) {
                        return std::abs(u - k * c[i].u) <= 4 * extent.u &&
                               std::abs(v - k * c[i].v) <= 4 * extent.v;
                    };
                    bool seed = true;
                    for (int i = 0; i < 3; ++i) {
                        const int j = (i + 1) % 3, l = (i + 2) % 3;
                        seed = seed && w[i] >= 0 && (w[i] < t->area || stuck(i));
                        any = any || (stuck(i) && (stuck(j) ? stuck(l) || light(l)
                                                            : light(j) && light(l) && close(i)));
                    }
                    if (seed && work <= max_work) {
                        t->seeds[t->class_of(w)].push_back(w);
                        work += seed_cost;
                    }
                }
            return !any;
        };
        open.erase(std::remove_if(open.begin(), open.end(), exhausted), open.end());
        require(work <= max_work, "this constellation is too ragged to decode for more than ",
                k - 1, " nodes; use fewer nodes, or points with smaller gaps between them");
        before = std::move(now);
    }
}

bool sum_set::contains(cell x) const
{
    const int64_t row = x.v - d_first_row;
    if (row < 0 || row >= int64_t(d_row_first.size()) || x.u < d_row_first[row] ||
        x.u > d_row_last[row])
        return false;
    if (d_solid)
        return true;
    for (const triangle& t : d_triangles) {
        const weights w = t.weigh(x.u, x.v, d_nodes);
        if (w[0] < 0 || w[1] < 0 || w[2] < 0)
            continue;
        const auto found = t.seeds.find(t.class_of(w));
        return found != t.seeds.end() &&
               std::any_of(found->second.begin(), found->second.end(), [&](const weights& seed) {
                   return seed[0] <= w[0] && seed[1] <= w[1] && seed[2] <= w[2];
               });
    }
    return false;
}

/// The closest point of K times the hull.
complex sum_set::project(double u, double v) const
{
    const complex y = place(u, v);
    if (const auto [left, right] = span(v, d_nodes); left <= u && u <= right)
        return y;
    const auto corner = [this](cell c) {
        return place(double(d_nodes * c.u), double(d_nodes * c.v));
    };
    complex a = corner(d_hull.back()), best = a;
    for (cell next : d_hull) {
        const complex b = corner(next);
        const complex x = a + (b - a) * std::clamp(dot(y - a, b - a) / std::norm(b - a), 0.0, 1.0);
        if (dot(x - best, x + best - 2.0 * y) < 0) // nearer, without squaring a long distance
            best = x;
        a = b;
    }
    return best;
}

/// A sum of corners alone, close to a point of the hull.
cell sum_set::member_near(double u, double v) const
{
    const auto depth = [&](const triangle& t) {
        const auto w = t.weigh(u, v, d_nodes);
        return std::min({ w[0], w[1], w[2] });
    };
    const triangle& t = *std::max_element(d_triangles.begin(), d_triangles.end(),
                                          [&](auto& a, auto& b) { return depth(a) < depth(b); });
    const auto w = t.weigh(u, v, d_nodes);
    const int64_t n2 = std::clamp<int64_t>(std::llround(w[2] / double(t.area)), 0, d_nodes);
    const int64_t n1 = std::clamp<int64_t>(std::llround(w[1] / double(t.area)), 0, d_nodes - n2);
    const int64_t n0 = d_nodes - n1 - n2;
    const auto& [a, b, c] = t.corners;
    return { n0 * a.u + n1 * b.u + n2 * c.u, n0 * a.v + n1 * b.v + n2 * c.v };
}

cell sum_set::nearest(double u, double v) const
{
    // Beyond this only the direction matters, and doubles would lose the lattice.
    constexpr double horizon = 1e12;
    if (const double far = std::max(std::abs(u), std::abs(v)); far > horizon)
        u *= horizon / far, v *= horizon / far;

    const complex foot = project(u, v), away = place(u, v) - foot;
    const auto cost = [&](double a, double b) { // squared distance, less that to the foot
        const complex step = place(a, b) - foot;
        return dot(step, step - 2.0 * away);
    };
    const double foot_v = foot.imag() / d_tau.imag();
    cell best = member_near(foot.real() - foot_v * d_tau.real(), foot_v);
    double least = cost(double(best.u), double(best.v));

    // The distance to a row of the hull only grows on either side of the foot.
    const int64_t last_row = d_first_row + int64_t(d_row_first.size()) - 1;
    const int64_t start = std::clamp(int64_t(std::floor(foot_v)), d_first_row, last_row);
    for (const int64_t up : { -1, 1 })
        for (int64_t b = start + (up > 0); d_first_row <= b && b <= last_row; b += up) {
            const auto [left, right] = span(double(b), d_nodes);
            const double ideal = std::clamp(u + (v - double(b)) * d_tau.real(), left, right);
            if (cost(ideal, double(b)) >= least)
                break;
            const int64_t first = d_row_first[b - d_first_row], last = d_row_last[b - d_first_row];
            const int64_t middle = std::min(int64_t(std::floor(ideal)), last);
            for (const int64_t side : { -1, 1 })
                for (int64_t a = middle + (side > 0); first <= a && a <= last; a += side) {
                    const double here = cost(double(a), double(b));
                    if (here >= least)
                        break;
                    if (contains({ a, b }))
                        best = { a, b }, least = here;
                }
        }
    return best;
}

} // namespace gr::sumcomp::kernel
