#pragma once

// The inner loop of the LDPC decoder. Only loops.cc includes this.

#include "lane_math.h"

namespace gr::sumcomp::kernel {
namespace {

/// The discrete Fourier transform of a distribution modulo 4: term 0 is 1, and term 3 is the
/// conjugate of term 1. That of a sum of independent digits is the product of theirs.
template <typename f32>
struct spectrum {
    f32 re, im, second;

    static spectrum of(const f32 (&p)[4])
    {
        return { p[0] - p[2], p[1] - p[3], (p[0] + p[2]) - (p[1] + p[3]) };
    }

    spectrum operator*(const spectrum& other) const
    {
        return { re * other.re - im * other.im, re * other.im + im * other.re,
                 second * other.second };
    }
};

inline void update_checks(const float* const* beliefs, float* const* updated, float* messages,
                          size_t degree)
{
    using M = math<wide>;
    using f32 = M::f32;
    constexpr size_t groups = check_lanes / M::size;
    // The transform loses what is below the first of these. The second keeps clear of subnormals.
    const f32 least_message = M::all(1e-5f), least_belief = M::all(1e-20f);
    const auto message = [&](size_t plane, size_t at) {
        return messages + plane * check_lanes + at;
    };

    // What each digit tells its check: its belief, without what that check has told it.
    f32 told[groups][most_check_degree][4];
    for (size_t group = 0, at = 0; group < groups; ++group, at += M::size)
        for (size_t digit = 0; digit < degree; ++digit) {
            f32 p[4];
            for (size_t v = 0; v < 4; ++v)
                p[v] =
                    load<f32>(beliefs[4 * digit + v] + at) / load<f32>(message(4 * digit + v, at));
            const f32 scale = 1.0f / ((p[0] + p[1]) + (p[2] + p[3]));
            for (size_t v = 0; v < 4; ++v)
                told[group][digit][v] = p[v] * scale;
        }

    // Each digit must be minus the sum of the others: of those before it, and of those after it.
    for (size_t group = 0, at = 0; group < groups; ++group, at += M::size) {
        const spectrum<f32> zero{ M::all(1.0f), M::all(0.0f), M::all(1.0f) };
        spectrum<f32> before[most_check_degree], after = zero;
        before[0] = zero;
        for (size_t digit = 1; digit < degree; ++digit)
            before[digit] = before[digit - 1] * spectrum<f32>::of(told[group][digit - 1]);
        for (size_t digit = degree; digit-- > 0;) {
            const spectrum<f32> others = before[digit] * after;
            after = after * spectrum<f32>::of(told[group][digit]);
            const f32 even = 1.0f + others.second, odd = 1.0f - others.second;
            const f32 re = others.re + others.re, im = others.im + others.im;
            const f32 weights[4] = { even + re, odd - im, even - re, odd + im };
            for (size_t v = 0; v < 4; ++v) {
                const f32 weight = M::max(weights[v], least_message);
                const f32 belief = M::max(told[group][digit][v] * weight, least_belief);
                store(message(4 * digit + v, at), weight);
                store(updated[4 * digit + v] + at, belief);
                store(updated[4 * digit + v] + at + check_lanes, belief);
            }
        }
    }
}

} // namespace
} // namespace gr::sumcomp::kernel
