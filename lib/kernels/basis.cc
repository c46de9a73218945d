#include "basis.h"

#include <numeric>
#include <utility>

namespace gr::sumcomp::kernel {
namespace {

cell minus(cell a, int64_t times, cell b) { return { a.u - times * b.u, a.v - times * b.v }; }

} // namespace

basis::basis(const ring_code& code)
{
    const auto [a0, b0] = code.points().front();
    const auto place = [&](cell c) { return double(c.u) + double(c.v) * code.place({ 0, 1 }); };

    // Hermite normal form: `first` lies on the axis, `second` makes the least step off it.
    cell first{ 0, 0 }, second{ 0, 0 };
    for (const auto& [a, b] : code.points()) {
        cell rest{ a - a0, b - b0 };
        while (rest.v != 0)
            second = std::exchange(rest, minus(second, second.v / rest.v, rest));
        first.u = std::gcd(first.u, rest.u);
        if (first.u != 0)
            second.u %= first.u;
    }

    const bool line = first.u == 0 || second.v == 0;
    if (line) {
        first = first.u == 0 ? second : first;
        second = { 0, 0 };
        e1 = place(first);
        e2 = e1 * std::complex<double>(0, 1);
    } else {
        // Lagrange's reduction.
        for (;;) {
            second = minus(second, std::llround((place(second) / place(first)).real()), first);
            if (std::norm(place(second)) >= std::norm(place(first)) * (1 - 1e-12))
                break;
            std::swap(first, second);
        }
        if ((place(second) / place(first)).imag() < 0)
            second = { -second.u, -second.v };
        e1 = place(first);
        e2 = place(second);
    }
    value1 = code.q1() * first.u + code.q2() * first.v;
    value2 = code.q1() * second.u + code.q2() * second.v;

    const int64_t area = first.u * second.v - first.v * second.u;
    for (const auto& [a, b] : code.points()) {
        const cell d{ a - a0, b - b0 };
        if (line)
            points.push_back({ first.u != 0 ? d.u / first.u : d.v / first.v, 0 });
        else
            points.push_back({ (d.u * second.v - d.v * second.u) / area,
                               (first.u * d.v - first.v * d.u) / area });
    }
}

} // namespace gr::sumcomp::kernel
