#pragma once

// `one` and `wide` give a loop body the same few operations on one lane and on a full
// register, so that it is written once. `bytes` is a full register of costs for the LDPC decoder:
// plus() and minus() saturate, and mean() rounds up. Only loops.cc includes this.
// Everything here has internal linkage, or the linker could hand AVX2 code to the generic path.

#include <cstddef>
#include <cstdint>

#if defined(SUMCOMP_AVX2)
#include <immintrin.h>
#elif defined(SUMCOMP_NEON)
#include <arm_neon.h>
#endif

namespace gr::sumcomp::kernel {
namespace {

template <typename To, typename From>
inline To bits_as(From from)
{
    static_assert(sizeof(To) == sizeof(From));
    To to;
    __builtin_memcpy(&to, &from, sizeof to);
    return to;
}

template <typename V>
inline V load(const void* from)
{
    V v;
    __builtin_memcpy(&v, from, sizeof v);
    return v;
}

template <typename V>
inline void store(void* to, V v)
{
    __builtin_memcpy(to, &v, sizeof v);
}

struct one {
    static constexpr size_t size = 1;
    using f32 = float;
    using i32 = int32_t;
    using u32 = uint32_t;
    using f64 = double;

    static u32 iota() { return 0; }
    static f32 to_float(i32 x) { return static_cast<f32>(x); }
    static i32 to_int(f32 x) { return static_cast<i32>(x); }
    static f32 sqrt(f32 x) { return __builtin_sqrtf(x); }
    static f32 max(f32 x, f32 bound) { return x > bound ? x : bound; }
    static f32 min(f32 x, f32 bound) { return x < bound ? x : bound; }
    static unsigned lanes_of(i32 condition) { return condition != 0; }
    static i32 gather(const int32_t* table, i32 index) { return table[index]; }
    static void load_complex(const float* from, f32& re, f32& im) { re = from[0], im = from[1]; }
    static void store_complex(float* to, f32 re, f32 im) { to[0] = re, to[1] = im; }
    /// These two move the sizeof(f64) / 8 floats that fill a register of doubles.
    static f64 load_widened(const float* from) { return *from; }
    static void store_narrowed(float* to, f64 x) { *to = static_cast<float>(x); }
};

#if defined(SUMCOMP_AVX2)

struct wide {
    static constexpr size_t size = 8;
    using f32 = float __attribute__((vector_size(32)));
    using i32 = int32_t __attribute__((vector_size(32)));
    using u32 = uint32_t __attribute__((vector_size(32)));
    using f64 = double __attribute__((vector_size(32)));

    static u32 iota() { return u32{ 0, 1, 2, 3, 4, 5, 6, 7 }; }
    static f32 to_float(i32 x) { return __builtin_convertvector(x, f32); }
    static i32 to_int(f32 x) { return __builtin_convertvector(x, i32); }
    static f32 sqrt(f32 x) { return _mm256_sqrt_ps(x); }
    static f32 max(f32 x, f32 bound) { return _mm256_max_ps(x, bound); }
    static f32 min(f32 x, f32 bound) { return _mm256_min_ps(x, bound); }
    static unsigned lanes_of(i32 condition) { return _mm256_movemask_ps(bits_as<f32>(condition)); }
    static i32 gather(const int32_t* table, i32 index)
    {
        return bits_as<i32>(_mm256_i32gather_epi32(table, bits_as<__m256i>(index), 4));
    }
    static void load_complex(const float* from, f32& re, f32& im)
    {
        const f32 a = _mm256_loadu2_m128(from + 8, from),
                  b = _mm256_loadu2_m128(from + 12, from + 4);
        re = _mm256_shuffle_ps(a, b, 0x88);
        im = _mm256_shuffle_ps(a, b, 0xdd);
    }
    static void store_complex(float* to, f32 re, f32 im)
    {
        const f32 a = _mm256_unpacklo_ps(re, im), b = _mm256_unpackhi_ps(re, im);
        _mm256_storeu_ps(to, _mm256_permute2f128_ps(a, b, 0x20));
        _mm256_storeu_ps(to + 8, _mm256_permute2f128_ps(a, b, 0x31));
    }
    static f64 load_widened(const float* from) { return _mm256_cvtps_pd(_mm_loadu_ps(from)); }
    static void store_narrowed(float* to, f64 x) { _mm_storeu_ps(to, _mm256_cvtpd_ps(x)); }
};

struct bytes {
    using u8 = uint8_t __attribute__((vector_size(32)));

    static u8 min(u8 a, u8 b) { return u8(_mm256_min_epu8(__m256i(a), __m256i(b))); }
    static u8 plus(u8 a, u8 b) { return u8(_mm256_adds_epu8(__m256i(a), __m256i(b))); }
    static u8 minus(u8 a, u8 b) { return u8(_mm256_subs_epu8(__m256i(a), __m256i(b))); }
    static u8 mean(u8 a, u8 b) { return u8(_mm256_avg_epu8(__m256i(a), __m256i(b))); }
};

#elif defined(SUMCOMP_NEON)

struct wide {
    static constexpr size_t size = 4;
    using f32 = float32x4_t;
    using i32 = int32x4_t;
    using u32 = uint32x4_t;
    using f64 = float64x2_t;

    static u32 iota() { return u32{ 0, 1, 2, 3 }; }
    static f32 to_float(i32 x) { return vcvtq_f32_s32(x); }
    static i32 to_int(f32 x) { return vcvtq_s32_f32(x); }
    static f32 sqrt(f32 x) { return vsqrtq_f32(x); }
    static f32 max(f32 x, f32 bound) { return x > bound ? x : bound; }
    static f32 min(f32 x, f32 bound) { return x < bound ? x : bound; }
    static unsigned lanes_of(i32 condition) { return vaddvq_s32(condition & i32{ 1, 2, 4, 8 }); }
    static i32 gather(const int32_t* table, i32 index)
    {
        return i32{ table[index[0]], table[index[1]], table[index[2]], table[index[3]] };
    }
    static void load_complex(const float* from, f32& re, f32& im)
    {
        const float32x4x2_t pair = vld2q_f32(from);
        re = pair.val[0], im = pair.val[1];
    }
    static void store_complex(float* to, f32 re, f32 im)
    {
        const float32x4x2_t pairs{ { re, im } }; // named, since clang has a macro for the store
        vst2q_f32(to, pairs);
    }
    static f64 load_widened(const float* from) { return vcvt_f64_f32(vld1_f32(from)); }
    static void store_narrowed(float* to, f64 x) { vst1_f32(to, vcvt_f32_f64(x)); }
};

struct bytes {
    using u8 = uint8x16_t;

    static u8 min(u8 a, u8 b) { return vminq_u8(a, b); }
    static u8 plus(u8 a, u8 b) { return vqaddq_u8(a, b); }
    static u8 minus(u8 a, u8 b) { return vqsubq_u8(a, b); }
    static u8 mean(u8 a, u8 b) { return vrhaddq_u8(a, b); }
};

#else

using wide = one;

/// The compiler makes of these whatever the processor has.
struct bytes {
    using u8 = uint8_t __attribute__((vector_size(16)));

    static u8 min(u8 a, u8 b) { return a < b ? a : b; }
    static u8 plus(u8 a, u8 b) { return a + min(~a, b); }
    static u8 minus(u8 a, u8 b) { return a - min(a, b); }
    static u8 mean(u8 a, u8 b) { return (a | b) - ((a ^ b) >> 1); }
};

#endif

/// Runs body(lanes, i) over n items: whole registers first, then one item at a time.
template <typename Body>
inline void for_lanes(size_t n, Body body)
{
    const size_t whole = n - n % wide::size;
    for (size_t i = 0; i < whole; i += wide::size)
        body(wide{}, i);
    for (size_t i = whole; i < n; ++i)
        body(one{}, i);
}

} // namespace
} // namespace gr::sumcomp::kernel
