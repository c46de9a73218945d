#pragma once

// Elementary functions and random numbers from plain IEEE operations. The C library's are
// neither vectorised nor the same on every machine.

#include "loops.h"
#include "simd.h"

namespace gr::sumcomp::kernel {
namespace {

template <typename Lanes>
struct math : Lanes {
    using f32 = typename Lanes::f32;
    using i32 = typename Lanes::i32;
    using u32 = typename Lanes::u32;

    static f32 all(float x) { return x - f32{}; }
    static i32 all(int32_t x) { return x + i32{}; }

    /// NaN becomes `low`.
    static f32 clamp(f32 x, float low, float high)
    {
        return Lanes::min(Lanes::max(x, all(low)), all(high));
    }

    /// To the nearest integer, for |x| < 2^22: the addition drops the fraction.
    static f32 round(f32 x) { return (x + 12582912.0f) - 12582912.0f; }

    static auto not_finite(f32 x, f32 y) { return (x - x) + (y - y) != 0.0f; }

    template <typename... Rest>
    static f32 polynomial(f32 x, float first, Rest... rest)
    {
        if constexpr (sizeof...(rest) == 0)
            return all(first);
        else
            return first + x * polynomial(x, rest...);
    }

    // ln 2 in two parts; the first is short enough to multiply an exponent exactly.
    static constexpr float ln2_high = 0.693359375f, ln2_low = -2.12194440e-4f;

    /// For normal x > 0: the series of 2 atanh((m - 1) / (m + 1)) on the mantissa m.
    static f32 log(f32 x)
    {
        const i32 exponent = (bits_as<i32>(x) - 0x3f3504f3) >> 23; // m within 2^(+-1/2)
        const f32 m = bits_as<f32>(bits_as<u32>(x) - (bits_as<u32>(exponent) << 23));
        const f32 s = (m - 1.0f) / (m + 1.0f), e = Lanes::to_float(exponent);
        const f32 series = s * polynomial(s * s, 2.0f, 2.0f / 3, 2.0f / 5, 2.0f / 7, 2.0f / 9);
        return (series + e * ln2_low) + e * ln2_high;
    }

    /// Overflows to infinity and underflows to zero.
    static f32 exp(f32 x)
    {
        x = clamp(x, -110.0f, 90.0f);
        const f32 n = round(x * 1.44269504f), r = (x - n * ln2_high) - n * ln2_low;
        const f32 series = polynomial(r, 1.0f, 1.0f, 1.0f / 2, 1.0f / 6, 1.0f / 24, 1.0f / 120,
                                      1.0f / 720, 1.0f / 5040);
        const i32 whole = Lanes::to_int(n), half = whole >> 1;
        return series * bits_as<f32>((half + 127) << 23) * bits_as<f32>((whole - half + 127) << 23);
    }

    static void phasor(f32 turns, f32& cosine, f32& sine)
    {
        const f32 halves = round(turns + turns), a = (turns + turns - halves) * 3.14159265f;
        const f32 c = polynomial(a * a, 1.0f, -1.0f / 2, 1.0f / 24, -1.0f / 720, 1.0f / 40320,
                                 -1.0f / 3628800, 1.0f / 479001600);
        const f32 s = a * polynomial(a * a, 1.0f, -1.0f / 6, 1.0f / 120, -1.0f / 5040,
                                     1.0f / 362880, -1.0f / 39916800);
        const u32 flip = bits_as<u32>(Lanes::to_int(halves)) << 31;
        cosine = bits_as<f32>(bits_as<u32>(c) ^ flip);
        sine = bits_as<f32>(bits_as<u32>(s) ^ flip);
    }

    /// Threefry-2x32-20 (Salmon et al., SC 2011) of the counters from `first` on. Any item of
    /// a stream can so be had without those before it.
    static void threefry(random_key key, uint64_t first, u32& x0, u32& x1)
    {
        constexpr int rotations[8] = { 13, 15, 26, 6, 17, 29, 16, 24 };
        const uint32_t keys[3] = { key.low, key.high, key.low ^ key.high ^ 0x1bd11bdau };
        const u32 low = Lanes::iota() + static_cast<uint32_t>(first);
        const u32 high = u32{} + static_cast<uint32_t>(first >> 32);
        x0 = low + keys[0];
        x1 = (low < Lanes::iota() ? high + 1u : high) + keys[1];
#pragma GCC unroll 20
        for (uint32_t step = 1; step <= 20; ++step) {
            const int r = rotations[(step - 1) % 8];
            x0 += x1;
            x1 = ((x1 << r) | (x1 >> (32 - r))) ^ x0;
            if (step % 4 == 0) {
                x0 += keys[step / 4 % 3];
                x1 += keys[(step / 4 + 1) % 3] + step / 4;
            }
        }
    }

    /// Box-Muller. The radius takes 40 of the 64 bits, which reaches 7.5 sigma.
    static void gaussians(u32 x0, u32 x1, f32& re, f32& im)
    {
        const auto as_float = [](u32 x) { return Lanes::to_float(bits_as<i32>(x)); };
        const f32 fine = as_float(((x0 & 1u) << 8) | (x1 & 0xffu)) + 0.5f;
        const f32 uniform = (as_float(x0 >> 1) + fine * 0x1p-9f) * 0x1p-31f;
        const f32 radius = Lanes::sqrt(0.0f - 2.0f * log(uniform));
        phasor(as_float(x1 >> 8) * 0x1p-24f, re, im);
        re *= radius;
        im *= radius;
    }
};

} // namespace
} // namespace gr::sumcomp::kernel
