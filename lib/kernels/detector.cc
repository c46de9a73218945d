#include "detector.h"

#include <cmath>

namespace gr::sumcomp::kernel {
namespace {

using complex = std::complex<double>;

/// The real (u, v) for which z = u + v * tau.
std::pair<double, double> coordinates(complex z, complex tau)
{
    const double v = z.imag() / tau.imag();
    return { z.real() - v * tau.real(), v };
}

} // namespace

detector::detector(const ring_code& code, int num_nodes)
    : d_basis(code),
      d_sums(d_basis.points, num_nodes, d_basis.tau()),
      d_origin(double(num_nodes) * code.scale() *
               (code.place(code.points().front()) + code.shift())),
      d_e1(code.scale() * d_basis.e1),
      d_origin_value(int64_t{ num_nodes } * code.values().front())
{
    // The loops count from the lattice point next to the sample 0, where float32 is finest.
    const complex tau = d_basis.tau(), e2 = d_e1 * tau;
    const auto [u_zero, v_zero] = coordinates(-d_origin / d_e1, tau);
    const int64_t u0 = std::llround(u_zero), v0 = std::llround(v_zero);
    const auto [u_re, v_re] = coordinates(1.0 / d_e1, tau);
    const auto [u_im, v_im] = coordinates(complex(0, 1) / d_e1, tau);

    const auto &first = d_sums.row_first(), &last = d_sums.row_last();
    const auto [u_min, first_max] = std::minmax_element(first.begin(), first.end());
    const auto [last_min, u_max] = std::minmax_element(last.begin(), last.end());
    const bool box = !d_sums.has_holes() && *u_min == *first_max && *last_min == *u_max &&
                     std::abs(tau.real()) < 1e-12;
    for (size_t row = 0; !box && row < first.size(); ++row) {
        d_row_first.push_back(int32_t(first[row] - u0));
        d_row_last.push_back(d_sums.has_holes() ? INVALID : int32_t(last[row] - u0));
    }

    lattice_params& p = d_params;
    p.u_re = float(u_re), p.u_im = float(u_im), p.u_rest = float(u_zero - double(u0));
    p.v_re = float(v_re), p.v_im = float(v_im), p.v_rest = float(v_zero - double(v0));
    p.skew = float(tau.real()), p.height = float(tau.imag());
    p.u_min = float(*u_min - u0), p.u_max = float(*u_max - u0);
    p.v_min = float(d_sums.first_row() - v0), p.v_max = p.v_min + float(first.size() - 1);
    p.u_value = uint32_t(d_basis.value1), p.v_value = uint32_t(d_basis.value2);
    p.base_value = uint32_t(d_origin_value) + uint32_t(u0) * p.u_value + uint32_t(v0) * p.v_value;
    p.re_u = float(d_e1.real()), p.re_v = float(e2.real());
    p.im_u = float(d_e1.imag()), p.im_v = float(e2.imag());
    p.box = box;
    p.row_first = d_row_first.data(), p.row_last = d_row_last.data();
}

/// The vector loop takes what it can; the rest is searched for, and written by write(i, cell).
template <typename Fast, typename Write>
faults detector::run(const sample* samples, size_t n, Fast fast, Write write) const
{
    faults total;
    const complex tau = d_basis.tau();
    in_batches(n, [&](size_t first, size_t count) {
        uint32_t unsure[batch_size];
        const faults found = fast(first, count, unsure);
        total.clamped += found.clamped;
        for (size_t j = 0; j < found.invalid; ++j) {
            const size_t i = first + unsure[j];
            if (!std::isfinite(samples[i].real()) || !std::isfinite(samples[i].imag())) {
                ++total.invalid;
                write(i, nullptr);
                continue;
            }
            const auto [u, v] = coordinates((complex(samples[i]) - d_origin) / d_e1, tau);
            const cell best = d_sums.nearest(u, v);
            // Clamped: outside the point's own cell of the endless lattice.
            const complex off = (u - double(best.u)) + (v - double(best.v)) * tau;
            const auto beyond = [&](complex step) { return std::abs((off / step).real()) > 0.5; };
            total.clamped += beyond(1.0) || beyond(tau) || beyond(tau - 1.0) || beyond(tau + 1.0);
            write(i, &best);
        }
    });
    return total;
}

faults detector::decode(const sample* samples, int32_t* sums, size_t n) const
{
    return run(
        samples, n,
        [&](size_t first, size_t count, uint32_t* unsure) {
            return active_loops().nearest_values(d_params, floats(samples + first), sums + first,
                                                 count, unsure);
        },
        [&](size_t i, const cell* x) {
            sums[i] = x ? int32_t(d_origin_value + x->u * d_basis.value1 + x->v * d_basis.value2)
                        : INVALID;
        });
}

faults detector::quantize(const sample* samples, sample* points, size_t n) const
{
    return run(
        samples, n,
        [&](size_t first, size_t count, uint32_t* unsure) {
            return active_loops().nearest_points(d_params, floats(samples + first),
                                                 floats(points + first), count, unsure);
        },
        [&](size_t i, const cell* x) {
            points[i] = x ? sample(d_origin + d_e1 * (double(x->u) + double(x->v) * d_basis.tau()))
                          : sample(not_a_number, not_a_number);
        });
}

} // namespace gr::sumcomp::kernel
