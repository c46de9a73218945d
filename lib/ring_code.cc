#include <gnuradio/sumcomp/ring_code.h>

#include "kernels/detector.h"
#include "kernels/mapper.h"
#include "kernels/require.h"

#include <cmath>
#include <mutex>
#include <numeric>

namespace gr::sumcomp {

using kernel::require;

namespace {

constexpr int max_points = 1 << 16, max_coordinate = 1 << 16, max_levels = 1 << 20;
// A sample this many lattice steps out carries a rounding error of 1/16 step, and it meets
// about five of those between the encoder and the decoder.
constexpr double float32_reach = 1 << 20;

bool finite(ring_code::complex z) { return std::isfinite(z.real()) && std::isfinite(z.imag()); }

} // namespace

struct ring_code::derived {
    std::mutex mutex;
    std::map<int, std::shared_ptr<const kernel::detector>> by_nodes;
    double spacing;
    int max_nodes;
};

ring_code::sptr ring_code::make(int q1, int q2, complex rho, const std::vector<point>& points,
                                optional_complex shift, optional_complex scale)
{
    return sptr(new ring_code(q1, q2, rho, points, shift, scale));
}

ring_code::~ring_code() = default;

ring_code::ring_code(int q1, int q2, complex rho, const std::vector<point>& points,
                     optional_complex shift, optional_complex scale)
    : d_q1(q1), d_q2(q2), d_rho(rho), d_derived(std::make_unique<derived>())
{
    require(q1 >= 1 && q2 >= 1 && q1 <= max_levels && q2 <= max_levels && std::gcd(q1, q2) == 1,
            "q1 and q2 must be coprime integers from 1 to ", max_levels, ", not ", q1, " and ", q2);
    require(finite(rho) && std::abs(rho.real()) >= 1e-3 && std::abs(rho) <= 1e3,
            "rho needs a real part of at least 0.001 and a size of at most 1000: a purely "
            "imaginary rho puts both "
            "axes on one line. Use 1 for the square grid, exp(-i*pi/6) for the hexagonal one");
    require(points.size() >= 2 && points.size() <= max_points, "a code needs from 2 to ",
            max_points, " points, not ", points.size());
    require(!shift || finite(*shift), "shift must be finite");
    require(!scale || (std::abs(*scale) >= 1e-12 && std::abs(*scale) <= 1e12),
            "scale must have a size from 1e-12 to 1e12");

    const auto centre_of = [this](const std::vector<point>& some) {
        int64_t a = 0, b = 0;
        for (const point& p : some)
            a += p.first, b += p.second;
        return (double(a) + double(b) * place({ 0, 1 })) / double(some.size());
    };
    const complex centre = shift ? -*shift : centre_of(points);
    std::map<int64_t, point> by_value;
    for (const auto& [a, b] : points) {
        require(std::abs(int64_t{ a }) <= max_coordinate &&
                    std::abs(int64_t{ b }) <= max_coordinate,
                "the coordinates of a point must be within +-", max_coordinate);
        point& kept =
            by_value.try_emplace(int64_t{ q1 } * a + int64_t{ q2 } * b, a, b).first->second;
        if (std::norm(place({ a, b }) - centre) < std::norm(place(kept) - centre))
            kept = { a, b };
    }
    const int64_t least = by_value.begin()->first, greatest = by_value.rbegin()->first;
    require(least < greatest, "all these points carry the value ", least,
            "; a code needs two values");
    require(greatest - least < max_levels && std::max(-least, greatest) <= 1 << 30,
            "the values run from ", least, " to ", greatest, "; they must span at most ",
            max_levels, " and stay within +-2^30, so use a smaller q1 and q2");
    for (const auto& [value, p] : by_value) {
        d_values.push_back(int(value));
        d_points.push_back(p);
    }

    d_shift = shift.value_or(-centre_of(d_points));
    d_scale = 1;
    d_scale = scale.value_or(1 / std::sqrt(energy()));
    d_mapper = std::make_unique<kernel::mapper>(*this);

    const kernel::basis basis(*this);
    double peak = 0;
    for (const point& p : d_points)
        peak = std::max(peak, std::abs(place(p) + d_shift));
    const double by_float32 =
        float32_reach * std::abs(basis.e1) * std::min(1.0, basis.tau().imag()) / peak;
    const double by_int32 =
        double(INT32_MAX) / double(std::max({ -least, greatest, greatest - least }));
    d_derived->spacing = std::abs(d_scale * basis.e1);
    d_derived->max_nodes = int(std::min({ by_float32, by_int32, float32_reach }));
    require(max_nodes() >= 1,
            "float32 cannot resolve these symbols; use a shift that brings them nearer to 0");
}

ring_code::complex ring_code::place(point p) const
{
    return double(p.first) + double(p.second) * complex(-d_rho.imag(), d_rho.real());
}

double ring_code::energy() const
{
    double total = 0;
    for (const point& p : d_points)
        total += std::norm(d_scale * (place(p) + d_shift));
    return total / order();
}

double ring_code::spacing() const { return d_derived->spacing; }

int ring_code::max_nodes() const { return d_derived->max_nodes; }

void ring_code::check_nodes(int num_nodes) const
{
    require(num_nodes >= 1, "num_nodes must be at least 1, not ", num_nodes);
    require(num_nodes <= max_nodes(), "float32 samples and int32 sums cannot resolve ", num_nodes,
            " nodes on this code of order ", order(), "; use at most ", max_nodes(),
            " nodes, or a code of lower order");
}

std::shared_ptr<const kernel::detector> ring_code::detector(int num_nodes) const
{
    check_nodes(num_nodes);
    const std::lock_guard lock(d_derived->mutex);
    auto& cache = d_derived->by_nodes;
    if (const auto found = cache.find(num_nodes); found != cache.end())
        return found->second;
    if (cache.size() >= 4)
        cache.clear();
    return cache[num_nodes] = std::make_shared<kernel::detector>(*this, num_nodes);
}

faults ring_code::encode(const int32_t* values, std::complex<float>* symbols, size_t n) const
{
    return d_mapper->map(values, symbols, n);
}

faults ring_code::quantize(const std::complex<float>* samples, std::complex<float>* points,
                           size_t n, int num_nodes) const
{
    return detector(num_nodes)->quantize(samples, points, n);
}

faults ring_code::decode(const std::complex<float>* samples, int32_t* sums, size_t n,
                         int num_nodes) const
{
    return detector(num_nodes)->decode(samples, sums, n);
}

} // namespace gr::sumcomp
