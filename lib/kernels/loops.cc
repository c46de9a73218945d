#include "loops.h"

#include "check_update.h"
#include "lane_math.h"

// Parameters are copied into each loop, so that the compiler need not reload them after a store.

namespace gr::sumcomp::kernel {
namespace {

constexpr float not_a_number = __builtin_nanf("");

template <typename M, typename Condition>
inline unsigned count(Condition condition)
{
    const unsigned lanes = M::lanes_of(condition);
    return M::size == 1 ? lanes : __builtin_popcount(lanes);
}

faults to_levels(const level_params& params, const float* in, int32_t* out, size_t n)
{
    return with_shape(params.curve, [=, p = params](auto s) {
        faults found;
        for_lanes(n, [&](auto lanes, size_t i) {
            using M = math<decltype(lanes)>;
            const auto x = load<typename M::f32>(in + i), inside = M::clamp(x, p.low, p.high);
            const auto phi =
                curve<decltype(s)::value, M>((inside - p.centre - p.centre_rest) * p.slope);
            auto value =
                M::to_int(M::round(M::clamp((phi - p.origin) * p.gain, 0, p.top))) + p.first;
            if (const unsigned changed = count<M>(x != inside)) {
                const unsigned invalid = count<M>(x != x);
                found.clamped += changed - invalid;
                found.invalid += invalid;
                value = x != x ? M::all(INVALID) : value;
            }
            store(out + i, value);
        });
        return found;
    });
}

/// Clamps integers and counts what it changed. The caller marks the INVALID ones.
template <typename M>
inline bool confine(typename M::i32 given, int32_t least, int32_t greatest, typename M::i32& inside,
                    faults& found)
{
    inside = given < least ? M::all(least) : given;
    inside = inside > greatest ? M::all(greatest) : inside;
    const unsigned changed = count<M>(given != inside);
    if (changed) {
        const unsigned invalid = count<M>(given == INVALID);
        found.clamped += changed - invalid;
        found.invalid += invalid;
    }
    return changed;
}

faults to_results(const result_params& params, const int32_t* in, float* out, size_t n)
{
    return with_shape(params.curve, [=, p = params](auto s) {
        faults found;
        for_lanes(n, [&](auto lanes, size_t i) {
            using M = math<decltype(lanes)>;
            typename M::i32 given = load<typename M::i32>(in + i), sum;
            const bool changed = confine<M>(given, p.least, p.greatest, sum, found);
            const auto total = (M::to_float(sum - p.pivot) + p.rest) / p.divisor;
            auto result = p.offset + p.factor * curve<decltype(s)::value, M>(total);
            if (changed)
                result = given == INVALID ? M::all(not_a_number) : result;
            store(out + i, result);
        });
        return found;
    });
}

faults map_raster(const raster_params& params, const int32_t* in, float* out, size_t n)
{
    const raster_params p = params;
    const float per_row = 1 / p.width;
    faults found;
    for_lanes(n, [&](auto lanes, size_t i) {
        using M = math<decltype(lanes)>;
        typename M::i32 given = load<typename M::i32>(in + i), value;
        const bool changed = confine<M>(given, p.first, p.last, value, found);
        const auto level = M::to_float(value - p.first);
        const auto row = M::to_float(M::to_int((level + 0.5f) * per_row));
        auto re = (level - row * p.width + p.shift_re) * p.step_re;
        auto im = (row + p.shift_im) * p.step_im;
        if (changed) {
            re = given == INVALID ? M::all(not_a_number) : re;
            im = given == INVALID ? M::all(not_a_number) : im;
        }
        M::store_complex(out + 2 * i, re, im);
    });
    return found;
}

/// On a reduced basis the nearest lattice point is in one of the two rows around the sample.
template <typename M>
inline void round_skewed(const lattice_params& p, typename M::f32& u, typename M::f32& v)
{
    const auto row = M::round(v - 0.5f), below = v - row, above = below - 1.0f;
    const auto u0 = u + below * p.skew, u1 = u + above * p.skew;
    const auto a0 = M::round(u0), a1 = M::round(u1);
    const float h2 = p.height * p.height;
    const auto lower =
        (u0 - a0) * (u0 - a0) + below * below * h2 <= (u1 - a1) * (u1 - a1) + above * above * h2;
    u = lower ? a0 : a1;
    v = lower ? row : row + 1.0f;
}

template <bool Box, typename Write>
inline faults nearest(const lattice_params& p, const float* in, size_t n, uint32_t* unsure,
                      Write write)
{
    faults found;
    for_lanes(n, [&](auto lanes, size_t i) {
        using M = math<decltype(lanes)>;
        typename M::f32 re, im;
        M::load_complex(in + 2 * i, re, im);
        auto u = re * p.u_re + im * p.u_im + p.u_rest, v = re * p.v_re + im * p.v_im + p.v_rest;
        if constexpr (Box)
            u = M::round(u), v = M::round(v);
        else
            round_skewed<M>(p, u, v);
        const auto a = M::clamp(u, p.u_min, p.u_max), b = M::clamp(v, p.v_min, p.v_max);
        unsigned outside = M::lanes_of((a != u) | (b != v));
        if constexpr (Box) {
            if (outside) {
                const unsigned hopeless = M::lanes_of(M::not_finite(u, v));
                found.clamped += __builtin_popcount(outside & ~hopeless);
                outside = hopeless;
            }
        } else {
            const auto row = M::to_int(b - p.v_min), column = M::to_int(a);
            outside |= (M::lanes_of(column < M::gather(p.row_first, row)) |
                        M::lanes_of(column > M::gather(p.row_last, row)));
        }
        write(M{}, i, a, b);
        for (; outside; outside &= outside - 1)
            unsure[found.invalid++] = static_cast<uint32_t>(i) + __builtin_ctz(outside);
    });
    return found;
}

faults nearest_values(const lattice_params& params, const float* in, int32_t* out, size_t n,
                      uint32_t* unsure)
{
    const lattice_params p = params;
    const auto write = [&](auto m, size_t i, auto u, auto v) {
        using u32 = typename decltype(m)::u32;
        store(out + i, bits_as<u32>(m.to_int(u)) * p.u_value +
                           bits_as<u32>(m.to_int(v)) * p.v_value + p.base_value);
    };
    return p.box ? nearest<true>(p, in, n, unsure, write) : nearest<false>(p, in, n, unsure, write);
}

faults nearest_points(const lattice_params& params, const float* in, float* out, size_t n,
                      uint32_t* unsure)
{
    const lattice_params p = params;
    const auto write = [&](auto m, size_t i, auto u, auto v) {
        u -= p.u_rest, v -= p.v_rest;
        m.store_complex(out + 2 * i, u * p.re_u + v * p.re_v, u * p.im_u + v * p.im_v);
    };
    return p.box ? nearest<true>(p, in, n, unsure, write) : nearest<false>(p, in, n, unsure, write);
}

void random_words(random_key key, uint64_t first, uint32_t* low, uint32_t* high, size_t n)
{
    for_lanes(n, [&](auto lanes, size_t i) {
        using M = math<decltype(lanes)>;
        typename M::u32 x0, x1;
        M::threefry(key, first + i, x0, x1);
        store(low + i, x0);
        store(high + i, x1);
    });
}

void add_noise(random_key key, uint64_t first, float sigma, float* inout, size_t n)
{
    // Two short loops overlap their iterations better than one long chain does.
    constexpr size_t batch = 512;
    uint32_t low[batch], high[batch];
    for (size_t done = 0; done < n; done += batch, inout += 2 * batch) {
        const size_t now = n - done < batch ? n - done : batch;
        random_words(key, first + done, low, high, now);
        for_lanes(now, [&](auto lanes, size_t i) {
            using M = math<decltype(lanes)>;
            typename M::f32 re, im, noise_re, noise_im;
            M::gaussians(load<typename M::u32>(low + i), load<typename M::u32>(high + i), noise_re,
                         noise_im);
            M::load_complex(inout + 2 * i, re, im);
            M::store_complex(inout + 2 * i, re + sigma * noise_re, im + sigma * noise_im);
        });
    }
}

void random_integers(random_key key, uint32_t count, uint32_t* out, size_t n)
{
    // A power of two takes just its bits of a word. Other counts take all 32, for a bias below
    // count / 2^32.
    constexpr size_t batch = 256;
    const bool masked = count > 1 && (count & (count - 1)) == 0;
    const int bits = masked ? __builtin_ctz(count) : 32;
    uint32_t words[2 * batch];
    for (size_t done = 0, counter = 0; done < n; counter += batch) {
        random_words(key, counter, words, words + batch, batch);
        for (int shift = 0; shift + bits <= 32 && done < n; shift += bits) {
            const size_t now = n - done < 2 * batch ? n - done : 2 * batch;
            for_lanes(now, [=, &words](auto lanes, size_t i) {
                const auto w = load<typename decltype(lanes)::u32>(words + i);
                store(out + done + i,
                      masked ? (w >> shift) & (count - 1)
                             : ((w >> 16) * count + (((w & 0xffffu) * count) >> 16)) >> 16);
            });
            done += now;
        }
    }
}

void to_phasors(float* inout, size_t n)
{
    for_lanes(n, [&](auto lanes, size_t i) {
        using M = math<decltype(lanes)>;
        typename M::f32 turns, re, im;
        M::load_complex(inout + 2 * i, turns, im);
        M::phasor(turns, re, im);
        M::store_complex(inout + 2 * i, re, im);
    });
}

constexpr size_t doubles = sizeof(wide::f64) / sizeof(double);

void add_ports(const float* const* in, size_t k_count, float* out, size_t n)
{
    const auto add = [&](auto lanes, size_t i) {
        auto total = lanes.load_widened(in[0] + i);
        for (size_t k = 1; k < k_count; ++k)
            total += lanes.load_widened(in[k] + i);
        lanes.store_narrowed(out + i, total);
    };
    size_t i = 0;
    for (; i + doubles <= 2 * n; i += doubles)
        add(wide{}, i);
    for (; i < 2 * n; ++i)
        add(one{}, i);
}

void add_rows(const float* in, size_t k_count, float* out, size_t n)
{
    // Eight partial sums on every path, so that all paths round alike.
    constexpr size_t partials = 8;
    const size_t length = 2 * k_count;
    for (size_t t = 0; t < n; ++t, in += length) {
        wide::f64 sums[partials / doubles] = {};
        size_t i = 0;
        for (; i + partials <= length; i += partials)
            for (size_t j = 0; j < partials / doubles; ++j)
                sums[j] += wide::load_widened(in + i + j * doubles);
        double s[partials];
        __builtin_memcpy(s, sums, sizeof s);
        double re = (s[0] + s[4]) + (s[2] + s[6]), im = (s[1] + s[5]) + (s[3] + s[7]);
        for (; i < length; i += 2)
            re += in[i], im += in[i + 1];
        one::store_complex(out + 2 * t, static_cast<float>(re), static_cast<float>(im));
    }
}

size_t mark_invalid(float* inout, size_t n)
{
    size_t invalid = 0;
    for_lanes(n, [&](auto lanes, size_t i) {
        using M = math<decltype(lanes)>;
        typename M::f32 re, im;
        M::load_complex(inout + 2 * i, re, im);
        const auto bad = M::not_finite(re, im);
        if (const unsigned found = count<M>(bad)) {
            invalid += found;
            M::store_complex(inout + 2 * i, bad ? M::all(not_a_number) : re,
                             bad ? M::all(not_a_number) : im);
        }
    });
    return invalid;
}

size_t count_beyond(const float* in, size_t n, float limit)
{
    size_t beyond = 0;
    for_lanes(n, [&](auto lanes, size_t i) {
        using M = math<decltype(lanes)>;
        const auto x = load<typename M::f32>(in + i);
        beyond += count<M>(M::clamp(x, -limit, limit) != x);
    });
    return beyond;
}

void scale(float* inout, size_t n, float factor_re, float factor_im)
{
    for_lanes(n, [&](auto lanes, size_t i) {
        typename decltype(lanes)::f32 re, im;
        lanes.load_complex(inout + 2 * i, re, im);
        lanes.store_complex(inout + 2 * i, re * factor_re - im * factor_im,
                            re * factor_im + im * factor_re);
    });
}

/// For so many floats, whose sums stay in registers while the taps go by.
template <size_t width>
void correlate_block(const float* in, const float* taps, size_t num_taps, float* out)
{
    float sums[width] = {};
    for (size_t tap = 0; tap < num_taps; ++tap, in += 2)
        for (size_t i = 0; i < width; ++i)
            sums[i] += taps[tap] * in[i];
    for (size_t i = 0; i < width; ++i)
        out[i] = sums[i];
}

void correlate(const float* in, const float* taps, size_t num_taps, float* out, size_t n)
{
    constexpr size_t width = 64; // half of the registers of AVX2 or of NEON
    size_t i = 0;
    for (; i + width <= 2 * n; i += width)
        correlate_block<width>(in + i, taps, num_taps, out + i);
    for (; i < 2 * n; i += 2)
        correlate_block<2>(in + i, taps, num_taps, out + i);
}

constexpr loops named(const char* name)
{
    return { name,           to_levels,    to_results,   map_raster,      nearest_values,
             nearest_points, add_noise,    random_words, random_integers, to_phasors,
             add_ports,      add_rows,     mark_invalid, count_beyond,    scale,
             correlate,      update_checks };
}

} // namespace

#if defined(SUMCOMP_AVX2)
const loops avx2_loops = named("avx2");
#elif defined(SUMCOMP_NEON)
const loops neon_loops = named("neon");
#else
const loops generic_loops = named("generic");
#endif

} // namespace gr::sumcomp::kernel
